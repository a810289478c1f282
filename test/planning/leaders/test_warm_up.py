import fcntl
import os
import threading
from types import SimpleNamespace

from dhdc_ros.planning.leaders import warm_up


def test_a_host_waits_for_the_one_that_is_filling_the_cache(monkeypatch, tmp_path):
    refused, swept, locks, sweep = threading.Event(), [], warm_up._locks, warm_up._sweep
    monkeypatch.setattr(warm_up, "match_moments", SimpleNamespace(stats=SimpleNamespace(cache_path=tmp_path)))
    monkeypatch.setattr(warm_up, "_locks", lambda *lock: locks(*lock) or refused.set())
    monkeypatch.setattr(warm_up, "_sweep", lambda design: swept.append(sweep(design)))
    first = os.open(tmp_path, os.O_RDONLY)
    fcntl.flock(first, fcntl.LOCK_EX)
    second = threading.Thread(target=warm_up.warm_up, daemon=True)
    second.start()
    for _ in range(3):
        assert refused.wait(60) and not swept
        refused.clear()
    os.close(first)
    second.join(240)
    assert swept
