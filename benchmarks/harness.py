"""What the benchmark scripts share: timing, child processes and Markdown tables."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[1]
MUNICH = ROOT / "examples/munich_paths.npz"
CROWDED = 0.1  # the max_sin_angle at which users often share beams


@dataclass(frozen=True)
class Finished:
    output: str
    seconds: float
    peak_mb: float


def median_seconds(
    work: dict[str, Callable[[], object]], repeats: int = 5, clock: Callable[[], float] = time.perf_counter
) -> dict[str, float]:
    """Times the jobs in turn, so that a slow spell of the machine hits them all.

    Each timed call follows an untimed one, as one batch follows another in a study.
    """
    times: dict[str, list[float]] = {name: [] for name in work}
    for _ in range(repeats):
        for name, job in work.items():
            job()
            start = clock()
            job()
            times[name].append(clock() - start)
    return {name: sorted(taken)[repeats // 2] for name, taken in times.items()}


def run_python(*arguments: object, threads: int) -> Finished:
    """A fresh process, since a thread limit holds for every library only if set before it loads."""
    limits = {f"{library}_NUM_THREADS": str(threads) for library in ("OMP", "MKL", "OPENBLAS")}
    command = [sys.executable, *map(str, arguments)]
    start = time.perf_counter()
    with subprocess.Popen(
        command, cwd=ROOT, env=os.environ | limits, stdout=subprocess.PIPE, text=True
    ) as child:
        assert child.stdout is not None
        output = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit(f"{' '.join(command)} failed")
    peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Finished(output, time.perf_counter() - start, peak_bytes / 1e6)


def print_header(*titles: str) -> None:
    print_row(titles)
    print("|" + "---|" * len(titles))


def print_row(cells: Sequence[object]) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)
