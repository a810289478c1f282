import threading

import pytest

from dhdc_ros.threads import run_in_threads, using_workers, workers


def test_jobs_run_side_by_side_and_answer_in_order():
    everyone = threading.Barrier(3)
    with using_workers(3):
        assert run_in_threads(lambda job: (everyone.wait(60), job)[1], range(6)) == list(range(6))


def test_one_worker_is_one_thread_and_the_choice_ends_with_its_block():
    usual = workers()
    with using_workers(1), using_workers(None):
        assert workers() == len(set(run_in_threads(lambda _: threading.get_ident(), range(40)))) == 1
    assert workers() == usual


def test_an_error_in_a_job_reaches_the_caller():
    with using_workers(2), pytest.raises(ZeroDivisionError):
        run_in_threads(lambda job: 1 / job, [1, 0, 2])
