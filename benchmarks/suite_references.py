"""Freezes a new case of the leaderboard: its fingerprints, its best known sets and its proven bounds."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from beamsel.methods import ranking
from beamsel.methods.bounds.optimal import Optimal
from beamsel.methods.search.climbing import Effort, Sets, best_set, climb, design_rates
from beamsel.methods.search.closed_form_engine import exchange
from beamsel.methods.search.incremental import greedy_snr
from beamsel.problem.objectives.zero_forcing import ZeroForcing
from beamsel.problem.problem import Problem
from beamsel.storage import atomic_path
from beamsel.suite.channels import CaseChannels, Reference, fingerprints, reference_path
from beamsel.suite.entries import shipped_entries
from beamsel.tensors import Beams, Channels

# The search for the best known sets.
POLISHED = 6
WINDOWS = 12
ROUNDS = 3
RESTARTS = 8
REPLACED = 4
# The budget of `certify`, where more than one node narrows the bound within a second a channel.
NODES = {"paper": 400, "munich": 500, "8-chains": 1000, "4-ghz": 200, "pilots": 500, "rsrp": 300}
NODES |= dict.fromkeys(["etoile", "probing-32", "3gpp-reports", "moving"], 300)


def freeze(case: CaseChannels) -> None:
    """Everything is found on the true channels, also where methods see estimates."""
    problem = replace(case.study.problem, exact=True)
    entered = [entry.beams[case.name] for entry in shipped_entries() if case.name in entry.beams]
    entered_sets = torch.from_numpy(np.concatenate(entered)).transpose(0, 1)
    torch.manual_seed(problem.seed)
    beams, upper = [], []
    for H, sets in zip(case.H.split(20), entered_sets.split(20), strict=True):
        proof = Optimal(max_nodes=NODES.get(case.name, 1)).solve(H, problem)
        beams.append(best_known(H, torch.cat([sets, proof.beams[:, None]], 1), problem))
        upper.append(proof.upper)
    best = torch.cat(beams).numpy().astype(np.uint8)
    marks = fingerprints(case.H), fingerprints(case.seen)
    reference = Reference(*marks, best, case.rates(best), torch.cat(upper).numpy())
    assert (reference.sum_rate <= reference.upper).all()
    with atomic_path(reference_path(case.name)) as partial:
        np.savez_compressed(partial, **reference._asdict())


def best_known(H: Channels, sets: Sets, problem: Problem) -> Beams:
    """Exchanges from the best of `sets`, from parts of the band, and from the best with beams replaced."""
    energies, subcarriers = ranking.mean_energies(H), H.shape[1]

    def best_from(starts: Sets, best: Beams) -> Beams:
        if isinstance(problem.objective, ZeroForcing):
            found = exchange(H, starts, problem)[0]
        else:
            found = climb(H, energies, starts, problem, Effort(subcarriers, 4, (1, 8)))
        return best_set(H, torch.cat([best[:, None], found], 1), problem)

    leading = sets.take_along_dim(design_rates(H, sets, problem).topk(POLISHED).indices[..., None], 1)
    widths = torch.randint(subcarriers // 16, subcarriers // 2, [WINDOWS]).tolist()
    firsts = [int(torch.randint(subcarriers - width + 1, [])) for width in widths]
    windows = [H[:, first : first + width].contiguous() for first, width in zip(firsts, widths, strict=True)]
    starts = torch.stack(
        [greedy_snr(window, replace(problem, objective=ZeroForcing())) for window in windows], 1
    )
    best = best_from(torch.cat([leading, starts], 1), leading[:, 0])
    shares = (energies / energies.sum(2, keepdim=True)).sum(1)
    for _ in range(ROUNDS):
        best = best_from(torch.stack([perturbed(best, shares) for _ in range(RESTARTS)], 1), best)
    return best.sort().values


def perturbed(beams: Beams, shares: Tensor) -> Beams:
    """A few beams give way to others, drawn by their shares of the users' energy."""
    kept = beams.gather(1, torch.rand(beams.shape).argsort()[:, REPLACED:])
    return torch.cat([kept, shares.scatter(1, beams, 0).multinomial(REPLACED)], 1).sort().values
