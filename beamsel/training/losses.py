"""What training minimises: disagreement with a teacher, and the sum-rate that exchanges would win."""

from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

from beamsel.methods import ranking
from beamsel.methods.neural.layers import SNR
from beamsel.methods.neural.view import GROUPS, snr_gain
from beamsel.methods.neural.worth import gather_planes, worth
from beamsel.tensors import Channels, take_beams

_DOUBTED = 6  # of the selected beams, those with the lowest logits
_RIDGE = 1e-4
_LARGEST_STAKE = 0.5  # of the batch's mean rate, which can be far below one channel's


class TrueChannel(NamedTuple):
    planes: Tensor
    ridge: Tensor


def true_channel(H: Channels, shortlist: Tensor, snr_db: float) -> TrueChannel:
    """The shortlist's entries on the view's subcarriers, scaled so that `SNR` is the design SNR."""
    energies = ranking.mean_energies(take_beams(H[:, :: max(H.shape[1] // 8, 1)], shortlist))
    power = energies.sum(2).mean(1).clamp_min(1e-300)
    gain = snr_gain(power, snr_db) / power
    scale = gain.sqrt().float().view(-1, 1, 1, 1).expand(-1, 1, *energies.shape[1:])
    ridge = _RIDGE * ranking.weakest_power(energies * gain[:, None, None])
    return TrueChannel(gather_planes(H, shortlist, scale, GROUPS), ridge.float().clamp_min(1e-12))


def imitation_loss(logits: Tensor, target: Tensor) -> Tensor:
    return binary_cross_entropy_with_logits(logits, target.to(logits.dtype).expand_as(logits))


def exchange_loss(
    logits: Float[Tensor, "round sample candidate"], true: TrueChannel, rf_chains: int
) -> Tensor:
    """Minus the share of the sum-rate that is won on the true channel, if beams trade places at random.

    A selected and a left-out beam do so with the probability σ(difference of their logits), so the gradient
    falls on close calls, in proportion to what is at stake.
    """
    order = logits[-1].argsort(dim=1, descending=True)
    doubted, left_out = order[:, max(rf_chains - _DOUBTED, 0) : rf_chains], order[:, rf_chains:]
    with torch.no_grad():
        chosen = torch.zeros_like(logits[-1]).scatter_(1, order[:, :rf_chains], 1)
        without = chosen[:, None].repeat(1, doubted.shape[1], 1).scatter_(2, doubted[..., None], 0)
        # Half of the subcarriers are enough for a gradient, whose noise averages out over steps.
        found = [worth(planes, without, SNR, true.ridge) for planes in true.planes[::2]]
        gains, rates = (torch.cat(parts, -1).sum(-1) for parts in zip(*found, strict=True))
        kept = gains.gather(2, doubted[..., None])
        won = (gains.take_along_dim(left_out[:, None], 2) - kept) / ((rates[..., None] + kept).mean() + 1e-30)
    entering, leaving = (logits.take_along_dim(beams[None], 2) for beams in (left_out, doubted))
    chance = (entering[:, :, None] - leaving[..., None]).sigmoid()
    return -(won.clamp(-_LARGEST_STAKE, _LARGEST_STAKE) * chance).sum((2, 3)).mean()
