import sys
import threading

import numpy as np
import pytest
import torch

import beamsel
from beamsel.kernels.runtime import threads


@pytest.fixture(params=["openmp", "pool"])
def three_threads(request, monkeypatch):
    if request.param == "pool":
        monkeypatch.setattr(threads, "_torch_openmp", lambda: None)
    elif sys.platform != "linux":
        pytest.skip("torch's OpenMP threads are borrowed on Linux only")
    before = torch.get_num_threads()
    torch.set_num_threads(3)
    yield
    torch.set_num_threads(before)


@pytest.mark.parametrize("jobs", [2, 3, 10])
def test_every_job_runs_once_and_the_parts_run_together(three_threads, jobs):
    runs, meeting = np.zeros(jobs), threading.Barrier(min(jobs, 3), timeout=30)

    def kernel(first, stop, counts):
        meeting.wait()
        counts[first:stop] += 1

    threads.in_threads(kernel, jobs, runs)
    assert (runs == 1).all()


@pytest.mark.parametrize("failure, in_caller", [(MemoryError, False), (KeyboardInterrupt, True)])
def test_a_failure_in_any_thread_reaches_the_caller(three_threads, failure, in_caller):
    caller, meeting = threading.get_ident(), threading.Barrier(3, timeout=30)

    def kernel(first, stop):
        meeting.wait()
        if (threading.get_ident() == caller) == in_caller:
            raise failure

    with pytest.raises(failure):
        threads.in_threads(kernel, 3)


def test_results_do_not_depend_on_the_threads(three_threads):
    def study():
        H = beamsel.generate(7, antennas=32, subcarriers=12, users=4)
        return beamsel.sum_rate(H, beamsel.select(H, "swap", 6), 20)

    shared = study()
    torch.set_num_threads(1)
    assert torch.equal(shared, study())
