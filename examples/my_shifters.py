"""Run with: python evaluate.py --methods greedy,shifters,mine=examples/my_shifters.py:pairs"""

import torch

import beamsel


def pairs(H: torch.Tensor, rf_chains: int) -> beamsel.LensShifters:
    """Each chain feeds two of the beams that greedy would take with twice the chains."""
    beams = beamsel.select(H, "greedy", 2 * rf_chains)  # [sample, shifter], in rising order
    chains = torch.arange(2 * rf_chains, device=H.device).expand_as(beams) // 2  # neighbours share a chain

    # Turn each beam so that it adds up with the first of its pair.
    rows = H.take_along_dim(beams[:, None, :, None], dim=2)
    first = rows[:, :, ::2].repeat_interleave(2, dim=2)
    phases = (rows * first.conj()).sum((1, 3)).angle()
    return beamsel.LensShifters(beams, chains, phases, antennas=H.shape[2], rf_chains=rf_chains)
