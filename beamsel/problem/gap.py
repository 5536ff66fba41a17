"""Proposition 2: the gap to fully digital under the paper's zero-forcing, from the traces of both."""

from collections.abc import Sequence

import torch
from jaxtyping import Float64
from torch import Tensor

from beamsel.problem.traces import Traces, mean_bits
from beamsel.tensors import from_decibels


def bound_from_traces(selected: Traces, digital: Traces, users: int) -> Float64[Tensor, "*sample"]:
    return mean_bits(torch.where(digital.isfinite(), selected / digital - 1, 0).clamp_min(0), users)


def analytical_gap(
    selected: Traces, digital: Traces, users: int, snr_db: Sequence[float]
) -> Float64[Tensor, "*sample snr"]:
    """The paper's last equation, with tr(M) = t_B − t_D and tr(B⁻¹) = t_B."""
    snr = from_decibels(snr_db, selected.device)[:, None]
    selected, digital = selected[..., None, :], digital[..., None, :]
    # Divided through by t_B, so that a singular selection gives its limit.
    excess = (1 - digital / selected) * snr / ((1 + snr / selected) * digital)
    return mean_bits(torch.where(digital.isfinite(), excess, 0).clamp_min(0), users)
