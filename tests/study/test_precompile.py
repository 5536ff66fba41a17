import subprocess

import numba
import numpy as np
import pytest
import torch

import beamsel
from beamsel.kernels import hermitian
from beamsel.kernels.runtime import compiler, jit
from beamsel.study import precompile


@pytest.fixture
def started(monkeypatch, tmp_path):
    """The processes that were started, on two threads and with an empty cache."""
    processes, popen = [], subprocess.Popen

    def start(*arguments, **options):
        processes.append(popen(*arguments, **options))
        return processes[-1]

    monkeypatch.setenv("BEAMSEL_KERNELS", "1")
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(torch, "get_num_threads", lambda: 2)
    monkeypatch.setattr(subprocess, "Popen", start)
    return processes


def run_a_kernel():
    compiler.dispatcher(hermitian.fill.__wrapped__)(np.zeros(3), 2.0)


def test_the_listed_calls_have_the_types_of_a_real_study(monkeypatch):
    def typed(calls):
        return {(function, numba.typeof(arguments)) for function, arguments in calls}

    def noting(function):
        def kernel(*arguments):
            real.append((function, arguments))
            return dispatcher(function)(*arguments)

        return kernel

    monkeypatch.setenv("BEAMSEL_KERNELS", "1")
    H, real, dispatcher = beamsel.generate(3, antennas=32, subcarriers=20, users=4), [], jit.dispatcher
    listed = precompile.kernel_calls(["greedy", "nn"])
    monkeypatch.setattr(jit, "dispatcher", noting)
    beamsel.evaluate(["greedy", "nn"], channels=H, rf_chains=6)
    assert real and typed(listed) == typed(real)


def test_the_process_fills_the_cache_and_a_warm_run_starts_none(started, tmp_path):
    with precompile.compiling_ahead([], torch.device("cpu")):
        run_a_kernel()
        assert started[0].wait(120) == 0
    assert list(tmp_path.rglob("channel.inverse_traces-*"))
    with precompile.compiling_ahead([], torch.device("cpu")):
        run_a_kernel()
    assert len(started) == 1


def test_the_process_does_not_outlive_a_failed_study(started):
    with pytest.raises(KeyboardInterrupt), precompile.compiling_ahead(["nn"], torch.device("cpu")):
        run_a_kernel()
        raise KeyboardInterrupt
    assert started[0].returncode not in (None, 0)


def test_the_process_ends_when_its_parent_is_gone(started, tmp_path):
    with precompile.compiling_ahead(["greedy"], torch.device("cpu")):
        run_a_kernel()
        started[0].stdin.close()  # as the system does for a killed process
        started[0].stdin = None
        started[0].wait(120)
    assert not list(tmp_path.rglob("search.extend-*"))
