"""Processes that import matplotlib while a command works, and then share its figures between them."""

import gc
import os
import pickle
import subprocess
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from beamsel.errors import InputWarning, warn

if TYPE_CHECKING:
    from beamsel.report.findings import Findings, Sweep

Files = dict[str, tuple[bytes, bytes]]  # the PNG and PDF of each figure

_COUNT = 2
_PROGRAM = "import sys; sys.path[:] = sys.argv[1:]; from beamsel.report.painters import serve; serve()"
_waiting: list[subprocess.Popen[bytes]] = []


@contextmanager
def standing_by() -> Iterator[None]:
    """Have painters ready for the next `figures.draw`. Enter it before importing torch, when cores idle."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    started = []
    with suppress(OSError):
        for _ in range(_COUNT if cores > 1 and _has_no_style() else 0):
            command, pipe = [sys.executable, "-c", _PROGRAM, *sys.path], subprocess.PIPE
            started.append(subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL))
    _waiting[:] = started
    try:
        yield
    finally:
        _waiting.clear()
        for painter in started:
            with suppress(OSError), painter:
                painter.kill()


def as_files(run: "Findings | Sweep", labels: dict[str, list[str]]) -> Files:
    """`drawing.as_files`, by the painters if they stand by, and here if they do not or if they fail."""
    painters, _waiting[:] = _waiting[:], []
    if painters and _has_no_style() and (files := _share_out(painters, run, labels)):
        return files

    from beamsel.report import drawing

    return drawing.as_files(run, labels)


def serve() -> None:
    """A painter's whole life. It ends by itself if the command dies, since its input then closes."""
    gc.disable()
    import matplotlib.backends.backend_pdf  # noqa: F401  (else imported at the first PDF)

    from beamsel.report import drawing

    request = pickle.load(sys.stdin.buffer)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        files = drawing.as_files(*request)
    pickle.dump(
        (files, [str(each.message) for each in caught if each.category is InputWarning]), sys.stdout.buffer
    )
    sys.stdout.flush()


def _has_no_style() -> bool:
    """Painters read the same matplotlibrc, but would miss a style that this process has set."""
    return "matplotlib" not in sys.modules


def _share_out(
    painters: list[subprocess.Popen[bytes]], run: "Findings | Sweep", labels: dict[str, list[str]]
) -> Files | None:
    shares: list[dict[str, list[str]]] = [{} for _ in painters]
    for index, name in enumerate(labels):  # in runs, so that the slow last figure has the shortest
        shares[index * len(shares) // len(labels)][name] = labels[name]
    try:
        for painter, share in zip(painters, shares, strict=True):
            assert painter.stdin
            with painter.stdin:
                pickle.dump((run, share), painter.stdin)
        answers = [pickle.load(painter.stdout) for painter in painters if painter.stdout]
    except Exception:  # drawing here either works or shows the real error
        return None
    for message in dict.fromkeys(message for _, messages in answers for message in messages):
        warn(message)
    return {name: pair for files, _ in answers for name, pair in files.items()}
