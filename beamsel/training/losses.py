"""What training minimises: disagreement with a teacher, and the sum-rate that exchanges would win."""

import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

from beamsel.methods import ranking
from beamsel.methods.gains.soft import gather_planes, scaled_power, soft_gains
from beamsel.methods.neural.learner import Learner, Logits
from beamsel.tensors import Channels, take_beams
from beamsel.training.batch_types import Batch, TrueChannel

# A teacher's answer is one of several good sets, so on a true channel more of it only blurs the choice.
_IMITATION_WHILE_FINETUNING = 0.1
_RATE_WEIGHT, _RATED_ROUNDS = 30.0, 3
_EXCHANGEABLE = 6  # of the selected beams, those with the lowest logits
_RIDGE = 1e-4
_LARGEST_GAIN = 0.5  # as a share of the batch's mean rate, which can be far below one channel's


def training_loss(learner: Learner, batch: Batch) -> tuple[Tensor, dict[str, Tensor]]:
    """The loss, and what to log beside it."""
    if batch.true is None:
        logits = learner.logits(batch.features)
        loss = imitation_loss(logits, batch.target)
        return loss, {"imitation_loss": loss, "overlap": overlap(logits, batch)}

    logits, own_losses = learner.logits_and_losses(batch.features, batch.true.planes)
    weight = _IMITATION_WHILE_FINETUNING if batch.exact else learner.imitation_on_estimates
    loss = weight * imitation_loss(logits[learner.imitating_rounds], batch.target) + sum(own_losses.values())
    loss = loss + _RATE_WEIGHT * exchange_loss(logits[-_RATED_ROUNDS:], batch.true, batch.features.rf_chains)
    metrics = {"imitation_loss": imitation_loss(logits, batch.target), "overlap": overlap(logits, batch)}
    return loss, metrics | own_losses


def overlap(logits: Logits, batch: Batch) -> Tensor:
    """The share of the teacher's beams that the learner chooses too."""
    return batch.target.gather(1, logits[-1].topk(batch.features.rf_chains).indices).float().mean()


def true_channel(H: Channels, shortlist: Tensor, snr_db: float) -> TrueChannel:
    """Scaled so that `soft.SNR` is the design SNR."""
    energies = ranking.mean_energies(take_beams(H[:, :: max(H.shape[1] // 8, 1)], shortlist))
    power = energies.sum(2).mean(1).clamp_min(1e-300)
    gain = scaled_power(power, snr_db) / power
    scale = gain.sqrt().float().view(-1, 1, 1, 1).expand(-1, 1, *energies.shape[1:])
    ridge = _RIDGE * ranking.weakest_power(energies * gain[:, None, None])
    return TrueChannel(gather_planes(H, shortlist, scale), ridge.float().clamp_min(1e-12))


def imitation_loss(logits: Logits, target: Tensor) -> Tensor:
    return binary_cross_entropy_with_logits(logits, target.to(logits.dtype).expand_as(logits))


def exchange_loss(logits: Logits, true: TrueChannel, rf_chains: int) -> Tensor:
    """Minus the share of the sum-rate that is won on the true channel, if beams are exchanged at random.

    A selected and a left-out beam do so with the probability σ(difference of their logits), so the gradient
    falls on close calls, in proportion to the rate to be won.
    """
    order = logits[-1].argsort(dim=1, descending=True)
    weakest, left_out = order[:, max(rf_chains - _EXCHANGEABLE, 0) : rf_chains], order[:, rf_chains:]
    with torch.no_grad():
        chosen = torch.zeros_like(logits[-1]).scatter_(1, order[:, :rf_chains], 1)
        without = chosen[:, None].repeat(1, weakest.shape[1], 1).scatter_(2, weakest[..., None], 0)
        # Half of the subcarriers are enough for a gradient, whose noise averages out over steps.
        found = [soft_gains(planes, without, true.ridge) for planes in true.planes[::2]]
        gains, rates = (torch.cat(parts, -1).sum(-1) for parts in zip(*found, strict=True))
        kept = gains.gather(2, weakest[..., None])
        won = (gains.take_along_dim(left_out[:, None], 2) - kept) / ((rates[..., None] + kept).mean() + 1e-30)
    entering, leaving = (logits.take_along_dim(beams[None], 2) for beams in (left_out, weakest))
    probability = (entering[:, :, None] - leaving[..., None]).sigmoid()
    return -(won.clamp(-_LARGEST_GAIN, _LARGEST_GAIN) * probability).sum((2, 3)).mean()
