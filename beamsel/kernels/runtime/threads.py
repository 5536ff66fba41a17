"""Sharing a kernel's jobs among threads, within torch's thread limit.

After each operation torch's OpenMP threads spin for milliseconds. Other threads would compete with them for
the cores and gain nothing, so where it can, the work goes to those very threads.
"""

import ctypes
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import pairwise
from typing import Any

import torch

_SPANS_PER_THREAD = 4  # so that a thread with easy jobs takes more of them
_Region = ctypes.CFUNCTYPE(None, ctypes.c_void_p)


def in_threads(kernel: Callable[..., None], jobs: int, *arguments: Any) -> None:
    """Run `kernel(first, stop, *arguments)` over range(jobs)."""
    threads = torch.get_num_threads()
    parts = min(threads, jobs)
    if parts <= 1:
        kernel(0, jobs, *arguments)
        return
    count = parts * min(_SPANS_PER_THREAD, jobs // parts)
    spans = iter(list(pairwise(jobs * span // count for span in range(count + 1))))
    failures: list[BaseException] = []

    def work(_: object = None) -> None:
        try:
            for span in spans:
                kernel(*span, *arguments)
        except BaseException as failure:  # it could not pass through OpenMP
            failures.append(failure)

    if openmp := _torch_openmp():
        region = _Region(work)
        # Started and ended apart, so that this thread stays in Python, where Ctrl-C reaches it.
        try:
            openmp.GOMP_parallel_start(region, None, threads)
            work()
        finally:
            openmp.GOMP_parallel_end()
    else:
        with ThreadPoolExecutor(parts - 1) as pool:
            for _ in range(parts - 1):
                pool.submit(work)
            work()
    if failures:
        raise failures[0]


@cache
def _torch_openmp() -> ctypes.CDLL | None:
    """The OpenMP library that torch is linked to, if it has GNU's interface."""
    if sys.platform != "linux":
        return None
    library = ctypes.CDLL(torch._C.__file__)
    # Looked up here, since ctypes does so in Python, which Ctrl-C could interrupt inside the region.
    found = hasattr(library, "GOMP_parallel_start") and hasattr(library, "GOMP_parallel_end")
    return library if found else None
