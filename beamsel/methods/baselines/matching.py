"""Kuhn-Munkres matching of users to beams on their energies, one round for every U chains."""

import numpy as np
import torch
from scipy.optimize import linear_sum_assignment

from beamsel.methods import ranking
from beamsel.problem.problem import Problem
from beamsel.tensors import Beams, Channels


def matching(H: Channels, problem: Problem) -> Beams:
    """The assignments are solved on the host, to which only the sub-band energies go."""
    energies = ranking.band_energies(H)
    # Each user's SNR in each sub-band and beam, at an equal share of the power.
    snrs = energies * (problem.snr / H.shape[3] * energies.shape[1] / H.shape[1])
    return torch.tensor([_rounds(snr, problem.rf_chains) for snr in snrs.cpu().numpy()], device=H.device)


def _rounds(snr: np.ndarray, rf_chains: int) -> list[int]:
    """The first round takes the most energy. Later ones add the most to the users' own rates, so a
    user's second beam covers the part of the band that its first one misses.
    """
    _, users, beams = snr.shape
    chosen = _match(snr.sum(0), min(users, rf_chains))
    while len(chosen) < rf_chains:
        free = np.delete(np.arange(beams), chosen)
        gains = np.log1p(snr[..., free] / (1 + snr[..., chosen].sum(2, keepdims=True))).sum(0)
        chosen = np.append(chosen, free[_match(gains, min(users, rf_chains - len(chosen)))])
    return sorted(chosen.tolist())


def _match(weights: np.ndarray, pairs: int) -> np.ndarray:
    """The beams of the heaviest matching of `pairs` users, for weights [user, beam]."""
    users, beams = weights.shape
    # Users that must go without take dummy beams, which outweigh every real one.
    dummies = np.full((users, users - pairs), 2 * weights.max() or 1)
    columns = linear_sum_assignment(np.hstack([weights, dummies]), maximize=True)[1]
    return columns[columns < beams]
