import pytest

from ijp_torch.runtime import parallel


@pytest.mark.parametrize(("platform", "expected"), [("win32", 61), ("linux", 128)])
def test_a_pool_stays_within_the_limit_of_windows(monkeypatch, platform, expected):
    sizes = []
    monkeypatch.setattr(parallel, "_in_pool", lambda work, jobs, workers: sizes.append(workers) or [])
    monkeypatch.setattr(parallel, "sys", type("System", (), {"platform": platform}))
    parallel.run_jobs(print, range(200), 128, "")
    assert sizes == [expected]
