"""What each beam is worth beside a soft selection, on 16 subcarriers at a time and in single precision.

With G = δI + Σ_b w_b x_b x_bᴴ, t = tr G⁻¹, p = ‖G⁻¹x‖² and q = xᴴG⁻¹x, a beam's worth on a subcarrier is
ln(1 + ξ/t) with its weight raised to 1, less the same with its weight lowered to 0.
"""

from typing import Any, NamedTuple

import numpy as np
import torch
from jaxtyping import Float, Int64
from torch import Tensor

from beamsel import kernels
from beamsel.kernels.network import soft
from beamsel.kernels.runtime.simd import SINGLE_WIDTH as LANES
from beamsel.kernels.runtime.simd import aligned
from beamsel.kernels.runtime.threads import in_threads
from beamsel.tensors import Channels, energy, full_precision, take_entries

Planes = Float[Tensor, "sample candidate user 2 lane"]  # real and imaginary parts; a lane is a subcarrier


class Worth(NamedTuple):
    beams: Float[Tensor, "sample draft candidate lane"]
    rates: Float[Tensor, "sample draft lane"]  # of the soft selections themselves


def lanes(H: Channels, groups: int, bands: int) -> tuple[Tensor, Tensor]:
    """Up to `groups` interleaved sets of subcarriers, and their sub-bands, each [group, lane].

    Lane i always lies in the i-th part of the band, so with few subcarriers some are repeated.
    """
    subcarriers, groups = H.shape[1], min(groups, -(-H.shape[1] // LANES))
    places = torch.arange(groups * LANES, device=H.device).view(LANES, groups).T.contiguous()
    used = (2 * places + 1) * subcarriers // (2 * places.numel())
    return used, used * bands // subcarriers


def empty_planes(*shape: int) -> np.ndarray:
    return aligned((*shape, 2, LANES // 2)).view(np.float32)


def gather_planes(
    H: Channels, beams: Int64[Tensor, "sample candidate"], scale: Tensor, groups: int
) -> Float[Tensor, "group sample candidate user 2 lane"]:
    """The `lanes` of H, each entry times `scale` [sample, band, user, beam]."""
    used, band = lanes(H, groups, scale.shape[1])
    if kernels.serves(H):
        planes = empty_planes(len(used), *beams.shape, H.shape[3])
        inputs = kernels._interleaved(H), *map(kernels._array, (used, beams, scale, band))
        in_threads(soft.gather_planes, len(H), *inputs, planes)
        return torch.from_numpy(planes)
    entries = take_entries(H, used.flatten(), beams) * scale.index_select(1, band.flatten()).mT
    return torch.view_as_real(entries).float().unflatten(1, used.shape).permute(1, 0, 3, 4, 5, 2)


def worth(
    planes: Planes,
    weights: Float[Tensor, "sample draft candidate"],
    snr: float,
    ridge: Float[Tensor, " sample"],
) -> Worth:
    if kernels.serves(planes.detach()):
        excess, traces = _Compiled.apply(planes, weights, snr, ridge)
    else:
        with full_precision(planes.device):
            excess, traces = _excesses(planes, weights, snr, ridge)
    return Worth(excess.log1p(), (snr / traces).log1p())


class _Compiled(torch.autograd.Function):
    @staticmethod
    def forward(
        context: Any, planes: Tensor, weights: Tensor, snr: float, ridge: Tensor
    ) -> tuple[Tensor, Tensor]:
        excess, traces = planes.new_empty(*weights.shape, LANES), planes.new_empty(*weights.shape[:2], LANES)
        context.inputs = (
            kernels._array(planes.detach()),
            kernels._array(weights.detach()),
            snr,
            kernels._array(ridge),
        )
        in_threads(soft.excesses, len(planes), context.inputs, excess.numpy(), traces.numpy())
        context.save_for_backward(excess)
        return excess, traces

    @staticmethod
    def backward(context: Any, by_excess: Tensor, by_trace: Tensor) -> tuple[Tensor | None, ...]:
        (excess,) = context.saved_tensors
        by_planes, by_weights = excess.new_zeros(context.inputs[0].shape), torch.empty_like(excess)
        by_outputs = kernels._array(by_excess * excess), kernels._array(by_trace)
        in_threads(
            soft.gradients, len(excess), context.inputs, by_outputs, by_planes.numpy(), by_weights.numpy()
        )
        return by_planes, by_weights.sum(3), None, None


def _excesses(planes: Planes, weights: Tensor, snr: float, ridge: Tensor) -> tuple[Tensor, Tensor]:
    x = torch.view_as_complex(planes.permute(0, 4, 2, 1, 3).contiguous())  # [sample, lane, user, candidate]
    users, w = x.shape[2], weights[:, None]
    gram = ((w[..., None, :] * x[:, :, None]).flatten(2, 3) @ x.mH).unflatten(2, (-1, users))
    gram.diagonal(dim1=3, dim2=4).mul_(soft.DIAGONAL_LIFT).add_(ridge[:, None, None, None])
    inverse = torch.linalg.inv_ex(gram).inverse
    v = (inverse.flatten(2, 3) @ x).unflatten(2, (-1, users))
    p, q = energy(v).sum(3), (v * x[:, :, None].conj()).real.sum(3)
    t = inverse.diagonal(dim1=3, dim2=4).real.sum(3, keepdim=True)

    left, grown = (1 - w * q).clamp_min(soft.LEAST_LEFT), (1 + (1 - w) * q).clamp_min(1)
    inside = torch.maximum(t * grown - (1 - w) * p, soft.LEAST_LEFT * t * grown)
    excess = snr * p / (inside * ((t + snr) * left + w * p))
    return excess.permute(0, 2, 3, 1).contiguous(), t[..., 0].mT.contiguous()
