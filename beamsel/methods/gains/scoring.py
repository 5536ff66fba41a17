"""Every beam's marginal gain in rate, for the searches and the network, by `kernels` or by `dense`.

For a set with Gram matrix G, let A = (G + δI)⁻¹ and t = tr A. For a beam's row g, let p = ‖gA‖² and
q = gAgᴴ. Raising the beam's weight by ε lowers t by εp/(1 + εq). Rates here are Σ_k ln(1 + ξ/t).
All of it runs in double precision: G is singular but for δ when users share a beam.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import torch
from jaxtyping import Float64
from torch import Tensor

from beamsel import kernels
from beamsel.methods.gains import dense
from beamsel.tensors import BeamMask, Channels, chunks

Ridge = Float64[Tensor, " sample"]
SetValues = Float64[Tensor, "sample set beam"]


class MarginalGains(NamedTuple):
    slope: Tensor  # first derivative of the rate in each beam's weight
    curvature: Tensor  # minus the second derivative
    gain: Tensor  # rate won by raising that weight alone to 1
    loss: Tensor  # rate lost by lowering it to 0
    traces: Tensor


def prune(H: Channels, size: int, snr: float, ridge: Ridge) -> BeamMask:
    """From all beams, remove the one whose loss is least until `size` are left. Ties keep the lowest."""
    if kernels.serves(H):
        return kernels.prune(H, size, snr, ridge)
    return torch.cat([dense.prune(H[part], size, snr, ridge[part]) for part in _parts(H, 1)])


def marginal_gains(H: Channels, weights: SetValues, snr: float, ridge: Ridge) -> MarginalGains:
    """Each beam's marginal gain in the rate of G = Σ_b w_b g_bᴴ g_b, [sample, set, beam]."""
    if kernels.serves(H):
        results, traces = kernels.marginal_gains(H, weights, snr, ridge)
    else:
        parts = _parts(H, weights.shape[1])
        results, traces = _joined(
            dense.marginal_gains(H[part], weights[part], snr, ridge[part]) for part in parts
        )
    return MarginalGains._make([*results.unbind(2), traces])


def _parts(H: Tensor, sets: int) -> Iterator[slice]:
    return chunks(len(H), 32 * H[0].numel() * sets, H.device)


def _joined(pairs: Iterable[tuple[Tensor, Tensor]]) -> tuple[Tensor, Tensor]:
    first, second = zip(*pairs, strict=True)
    return torch.cat(first), torch.cat(second)
