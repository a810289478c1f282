import pytest
from fuzz.run import run_case


@pytest.mark.parametrize(("target", "cases"), [("scenario", 400), ("csv", 200), ("map", 300), ("plan", 40)])
def test_damaged_files_are_read_soundly_or_refused(target, cases, tmp_path):
    assert {run_case(target, number, tmp_path) for number in range(cases)} == {"read", "refused"}
