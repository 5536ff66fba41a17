"""Exhaustive search, for systems small enough to try every set."""

import math
from itertools import combinations, islice

import torch

from beamsel.errors import InputError
from beamsel.methods.search.swap import design_rate
from beamsel.problem.problem import Task
from beamsel.tensors import Beams, Channels, chunks

MAX_SETS_TIMES_SUBCARRIERS = 20_000_000  # about a minute per channel


def check_set_count(subcarriers: int, beams: int, rf_chains: int) -> None:
    sets = math.comb(beams, rf_chains)
    if sets * subcarriers > MAX_SETS_TIMES_SUBCARRIERS:
        count = f"{sets:,}" if sets < 10**12 else f"about 10^{math.log10(sets):.0f}"
        raise InputError(
            f"exhaustive search would try {count} sets of {rf_chains} beams out of {beams}, above its limit "
            f"of {MAX_SETS_TIMES_SUBCARRIERS // subcarriers:,} at this many subcarriers; "
            "use the method optimal"
        )


def exhaustive(H: Channels, task: Task) -> Beams:
    samples, subcarriers, beams, users = H.shape
    check_set_count(subcarriers, beams, task.rf_chains)
    best = H.new_zeros((samples, task.rf_chains), dtype=torch.int64)
    best_rate = H.new_full((samples,), -1.0, dtype=torch.float64)
    sets = combinations(range(beams), task.rf_chains)
    bytes_per_set = 8 * samples * subcarriers * task.rf_chains * users
    for part in chunks(math.comb(beams, task.rf_chains), bytes_per_set, H.device):
        tried = torch.tensor(list(islice(sets, part.stop - part.start)), device=H.device)
        reduced = H[:, :, tried].transpose(1, 2).flatten(0, 1)
        rate, index = design_rate(reduced, None, task).view(samples, -1).max(1)
        best = torch.where((rate > best_rate)[:, None], tried[index], best)
        best_rate = torch.maximum(rate, best_rate)
    return best
