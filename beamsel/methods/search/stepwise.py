"""Building a set beam by beam under any objective, upwards or downwards."""

import math

import torch
from torch import Tensor

from beamsel.methods import ranking
from beamsel.methods.search.exchanges import exchanged_rates, ranked_exchanges
from beamsel.problem.problem import Problem
from beamsel.tensors import BeamMask, Beams, Channels, chunks, take_beams

_TRIES = 8  # the beams that the objective scores at each step
_FINALISTS_PER_CHAIN = 3


def add_beams(H: Channels, start: BeamMask, problem: Problem) -> Beams:
    """Add the beam that gains the most, until the chains are used."""
    parts = chunks(len(H), 16 * H[0].numel(), H.device)
    return torch.cat([_add(H[part].to(torch.complex128), start[part].clone(), problem) for part in parts])


def remove_beams(H: Channels, problem: Problem) -> Beams:
    """From all beams, remove the one that loses the least, until the chains are enough."""
    parts = chunks(len(H), 16 * H[0].numel(), H.device)
    return torch.cat([_remove(H[part].to(torch.complex128), problem) for part in parts])


def best_additions(H: Channels, rows: Tensor, allowed: BeamMask, problem: Problem) -> tuple[Tensor, Tensor]:
    """A few beams that would add much to `rows`, and the surrogate with each; −∞ where none is left."""
    G = rows.mH @ rows
    ranked = ranked_exchanges(G, torch.zeros_like(H[:, :, :1]), H, allowed, _TRIES, problem)
    Y = take_beams(H, ranked.y)
    rates = exchanged_rates(G, torch.zeros_like(Y), Y, problem.objective.surrogate, problem.snr)
    return ranked.y, rates.masked_fill_(~ranked.allowed, -math.inf)


def _add(H: Channels, chosen: BeamMask, problem: Problem) -> Beams:
    for _ in range(problem.rf_chains - int(chosen.sum(1).min())):
        places = ranking.as_indices(chosen, problem.rf_chains)
        rows = take_beams(H, places) * chosen.gather(1, places)[:, None, :, None]
        beams, rates = best_additions(H, rows, ~chosen, problem)
        best = ranking.as_mask(beams.gather(1, rates.argmax(1, keepdim=True)), H.shape[2])
        chosen |= best & (chosen.sum(1, keepdim=True) < problem.rf_chains)
    return ranking.as_indices(chosen, problem.rf_chains)


def _remove(H: Channels, problem: Problem) -> Beams:
    beams = torch.arange(H.shape[2], device=H.device).expand(len(H), -1)
    nothing, allowed = torch.zeros_like(H[:, :, :1]), torch.ones_like(beams[:, :1], dtype=torch.bool)
    while (count := beams.shape[1]) > problem.rf_chains:
        G = H.mH @ H
        # Most beams carry next to nothing, so at first the half that would each be missed least goes at once.
        surplus = min(count // 2, count - _FINALISTS_PER_CHAIN * problem.rf_chains)
        removed = ranked_exchanges(G, H, nothing, allowed, surplus if surplus > 0 else _TRIES, problem).x
        if surplus <= 0:
            X = take_beams(H, removed)
            rates = exchanged_rates(G, X, torch.zeros_like(X), problem.objective.surrogate, problem.snr)
            removed = removed.gather(1, rates.argmax(1, keepdim=True))
        kept = ranking.as_indices(~ranking.as_mask(removed, count), count - removed.shape[1])
        H, beams = take_beams(H, kept), beams.gather(1, kept)
    return beams.contiguous()
