"""How near the searches come to the best set under each objective, and how long they take.

docs/methods.md quotes it. A share is the mean over channels, with the worst channel in brackets.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial
from statistics import median
from typing import Any

import torch
from torch import Tensor

import beamsel
from beamsel.methods import ranking
from beamsel.methods.search.climbing import Effort, best_set, climb
from beamsel.problem.objective import find_objective
from beamsel.problem.objectives.catalog import OBJECTIVES
from beamsel.problem.problem import Problem
from beamsel.tensors import system_of
from benchmarks import numpy_study
from benchmarks.harness import MUNICH, print_header, print_row
from benchmarks.munich import wmmse_reference

SNR_DB = 0, 20
_RESTARTS = 30
_SMALL: dict[str, Any] = {"antennas": 14, "subcarriers": 4, "users": 4}


def shares(H: Tensor, method: str, best: Tensor, snr_db: float, objective: str) -> Tensor:
    beams = beamsel.select(H, method, best.shape[1], snr_db, objective=objective)
    found, most = (beamsel.sum_rate(H, each, snr_db, objective) for each in (beams, best))
    return 100 * found / most


def cell(percent: Tensor) -> str:
    return f"{percent.mean():.2f} ({percent.min():.1f})"


def restarted(H: Tensor, snr_db: float) -> Tensor:
    """The best of many long climbs, each from the beams that are strongest under random weights."""
    problem = Problem(system_of(H, "select"), snr_db, find_objective("wmmse"))
    energies, generator = ranking.mean_energies(H), torch.Generator().manual_seed(0)
    weights = torch.randn(_RESTARTS, H.shape[3], generator=generator, dtype=torch.float64).exp()
    starts = (weights @ energies).topk(problem.rf_chains).indices
    return best_set(H, climb(H, energies, starts, problem, Effort(H.shape[1], None, (2, 16))), problem)


def best_known(paths: list[str]) -> None:
    methods = "greedy", "energy", "swap", "multistart"
    print_header("Under `wmmse`, % of the best known", *(f"`{method}`" for method in methods))
    cases = {"Munich": wmmse_reference()}
    others = {
        "Model": beamsel.generate(12, subcarriers=16),
        "Munich, array turned by 60°": beamsel.load(MUNICH, samples=12, subcarriers=16, array_azimuth_deg=60),
        **{path: beamsel.load(path, samples=12, subcarriers=16) for path in paths},
    }
    cases |= {name: (H, {level: restarted(H, level) for level in SNR_DB}) for name, H in others.items()}
    for name, (H, known) in cases.items():
        for level, best in known.items():
            cells = [cell(shares(H, method, best, level, "wmmse")) for method in methods]
            print_row([f"{name}, {level:g} dB", *cells])


def small_systems() -> None:
    H = torch.cat([beamsel.generate(12, **_SMALL), beamsel.load(MUNICH, samples=12, **_SMALL)])
    print_header("`multistart`, % of `exhaustive`", *(f"{level} dB" for level in SNR_DB))
    for name in OBJECTIVES:
        cells = []
        for level in SNR_DB:
            best = [beamsel.select(H, "exhaustive", chains, level, objective=name) for chains in (4, 6)]
            cells.append(cell(torch.cat([shares(H, "multistart", each, level, name) for each in best])))
        print_row([f"`{name}`", *cells])


def times(samples: int) -> None:
    H = torch.cat([beamsel.generate(samples // 2), beamsel.load(MUNICH, samples=samples // 2)])
    doubles = H[:4].numpy().astype(complex)

    def ratio(job: Callable[[Tensor], object]) -> str:
        job(H[:1])
        baseline = [_seconds(partial(numpy_study.greedy, channel)) for channel in doubles]
        taken = _seconds(partial(job, H)) / len(H)
        baseline += [_seconds(partial(numpy_study.greedy, channel)) for channel in doubles]
        return f"{taken / median(baseline):.2f}×"

    columns = [(method, level) for method in ("swap", "multistart") for level in SNR_DB]
    print_header("Time over NumPy's `greedy`", *(f"`{method}`, {level} dB" for method, level in columns))
    for name in OBJECTIVES:
        jobs = [partial(beamsel.select, method=each, snr_db=level, objective=name) for each, level in columns]
        print_row([f"`{name}`", *map(ratio, jobs)])


def _seconds(job: Callable[[], object]) -> float:
    start = time.process_time()
    job()
    return time.process_time() - start


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["best", "small", "times"])
    parser.add_argument("--paths", nargs="*", default=[], help="more path tables for the first table")
    parser.add_argument("--samples", type=int, default=32, help="the batch that is timed")
    arguments = parser.parse_args()
    torch.set_num_threads(1)  # NumPy's limit is OMP_NUM_THREADS=1
    tables: dict[str, Callable[[], None]] = {
        "best": partial(best_known, arguments.paths),
        "small": small_systems,
        "times": partial(times, arguments.samples),
    }
    for name, table in tables.items():
        if arguments.only in (None, name):
            table()
            print()
