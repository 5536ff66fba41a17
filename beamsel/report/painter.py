"""A process that imports matplotlib while a command waits for torch, and later draws its figures."""

import gc
import multiprocessing
import os
import pickle
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import TYPE_CHECKING, Any

from beamsel.errors import InputWarning, warn

if TYPE_CHECKING:
    from beamsel.summary import Summary, Sweep

Files = dict[str, tuple[bytes, bytes]]  # the PNG and PDF of each figure
Labels = dict[str, list[str]]  # the methods in each figure

_PROGRAM = "import sys; sys.path[:] = sys.argv[1:]; from beamsel.report.painter import serve; serve()"
_waiting: list[subprocess.Popen[bytes]] = []
_working: dict[int, subprocess.Popen[bytes]] = {}  # by the id of the run


@contextmanager
def standing_by() -> Iterator[None]:
    """Have a painter ready for `commission`. Enter it before importing torch, when cores idle."""
    started = []
    if _cores() > 1 and _has_no_style():
        command, pipe = [sys.executable, "-c", _PROGRAM, *sys.path], subprocess.PIPE
        with suppress(OSError):
            started.append(subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL))
    _waiting[:] = started
    try:
        yield
    finally:
        _waiting.clear()
        _working.clear()
        for painter in started:
            with suppress(OSError), painter:
                painter.kill()


def commission(run: "Summary | Sweep", labels: Labels) -> None:
    """Set the painter to work, if it stands by."""
    if _waiting and _has_no_style():
        painter = _waiting.pop()
        assert painter.stdin
        with suppress(OSError), painter.stdin:
            pickle.dump((run, labels), painter.stdin)
            _working[id(run)] = painter


def as_files(run: "Summary | Sweep", labels: Labels) -> Files:
    """`drawing.as_files`, from the painter if it was commissioned, and drawn here if not or if it failed."""
    painter, answers = _working.pop(id(run), None), []
    if painter and painter.stdout:
        with suppress(Exception):  # drawing here either works or shows the real error
            answers = pickle.load(painter.stdout)
    if answers:
        for message in dict.fromkeys(message for _, messages in answers for message in messages):
            warn(message)
        return {name: pair for files, _ in answers for name, pair in files.items()}

    from beamsel.report import drawing

    return drawing.as_files(run, labels)


def serve() -> None:
    """The painter's whole life. It ends by itself if the command dies, since its input then closes."""
    gc.disable()
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # threads and forks do not mix
    import matplotlib.backends.backend_pdf  # noqa: F401  (else imported at the first PDF)

    from beamsel.report import drawing

    def paint(names: list[str]) -> tuple[Files, list[str]]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", InputWarning)
            files = drawing.as_files(run, {name: labels[name] for name in names})
        return files, [str(each.message) for each in caught if each.category is InputWarning]

    run, labels = pickle.load(sys.stdin.buffer)
    count = min(_cores(), len(labels)) if sys.platform == "linux" else 1
    own, *others = (list(labels)[first::count] for first in range(count))
    results = [_in_a_fork(partial(paint, share)) for share in others]
    pickle.dump([paint(own), *(result() for result in results)], sys.stdout.buffer)
    sys.stdout.flush()


def _in_a_fork(work: Callable[[], Any]) -> Callable[[], Any]:
    """Start `work`, and give what waits for its result. Unlike in a pool, neither side outwaits the other."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)

    def answer() -> None:
        receiver.close()
        sender.send(work())

    with sender:
        context.Process(target=answer, daemon=True).start()
    return receiver.recv


def _cores() -> int:
    """Those that this process may use, within the thread limit that torch also keeps to."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return min(cores, int(limit) or cores) if limit.isdecimal() else cores


def _has_no_style() -> bool:
    """The painter reads the same matplotlibrc, but would miss a style that this process has set."""
    return "matplotlib" not in sys.modules
