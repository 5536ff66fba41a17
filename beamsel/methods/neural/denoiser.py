"""A posterior of the true channel, given one that is only an estimate.

Each true entry is modelled as the observed one times a gain, plus an unknown Gaussian part. The gain mutes an
estimator's false paths, and the unknown part stands for the paths that it missed. Refinement works on one
fixed sample of that posterior. On a true channel the gain is near 1 and the rest near 0.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor, nn

from beamsel import kernels
from beamsel.kernels.network.denoiser import WIDTH, denoise, sample_planes
from beamsel.kernels.runtime.threads import in_threads
from beamsel.methods.gains.soft import Groups, empty_planes
from beamsel.methods.neural.features import BANDS, NOISE_LEVEL, TOKEN_FEATURES, Features
from beamsel.methods.neural.learner import zeroed

_LAYERS = 3
_LEAST_ERROR, _LARGEST_ERROR = 0.02, 3.0  # that count in the loss, as shares of the user's power

Tokens = Float[Tensor, "sample user candidate width"]


class Posterior(NamedTuple):
    gain: Float[Tensor, "sample candidate user 1 lane"]
    deviation: Float[Tensor, "sample candidate user 1 lane"]  # as a share of the user's amplitude
    power: Float[Tensor, "sample 1 user 1 1"]
    # True errors are not Gaussian, so the rate itself teaches how a sample should differ from the fit:
    share: Float[Tensor, "sample 1 1 1 1"]  # of the deviation that is drawn
    sharpness: Float[Tensor, "sample 1 1 1 1"]  # from 0 for the gain to 1 for its square

    def sample(self, planes: Groups) -> Groups:
        # Users take their phases in order of power, so that their own order plays no part.
        ranks = self.power.flatten(1).argsort(1).argsort(1)
        phases = _phases(len(planes), *planes.shape[2:4], planes.device)
        gain = torch.lerp(self.gain, self.gain.square(), self.sharpness)
        spread = self.deviation * (self.share * self.power.sqrt())
        if not kernels.serves(gain):
            return (planes * gain).addcmul_(phases[ranks].permute(2, 0, 3, 1, 4, 5), spread)
        out = empty_planes(*planes.shape[:4])
        inputs = (kernels._array(each) for each in (planes, gain, spread, phases, ranks))
        in_threads(sample_planes, len(ranks), *inputs, out)
        return torch.from_numpy(out)

    def negative_log_likelihood(self, observed: Groups, true: Groups) -> Tensor:
        """The mean over the true entries, which is 0 at best."""
        error = (true - self.gain * observed).square().sum(4, keepdim=True)
        error = (error / self.power).clamp_max(_LARGEST_ERROR)
        variance = self.deviation.square() / _LEAST_ERROR + 1
        return ((error.mean(0) / _LEAST_ERROR + 1) / variance + variance.log() - 1).mean()


class Denoiser(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.embed, self.context = nn.Linear(TOKEN_FEATURES, WIDTH), nn.Linear(2, WIDTH, bias=False)
        self.layers = nn.ModuleList(_Layer() for _ in range(_LAYERS))
        self.gain, self.deviation = zeroed(nn.Linear(WIDTH, BANDS)), zeroed(nn.Linear(WIDTH, BANDS))
        self.draw = zeroed(nn.Linear(WIDTH, 2))
        nn.init.constant_(self.deviation.bias, -5)
        nn.init.constant_(self.draw.bias, -0.5)

    def forward(self, features: Features) -> tuple[Float[Tensor, "sample candidate width"], Posterior]:
        """Also gives each beam's features: the largest among its tokens."""
        # A floor above what leakage leaves among this many beams means noise.
        size = torch.full_like(features.ridge, math.log(features.antennas / 256))
        context = self.context(torch.stack([3 * features.tokens[:, 0, 0, NOISE_LEVEL] - 1 + size, size], 1))
        is_compiled = kernels.serves(features.tokens) and not torch.is_grad_enabled()
        pooled, gain, deviation = (self._compiled if is_compiled else self._in_torch)(features, context)
        power = features.energies.mean(1).sum(2)[:, None, :, None, None] + 1e-12
        share, sharpness = self.draw(pooled.mean(1)).sigmoid().T[..., None, None, None, None]
        return pooled, Posterior(gain, deviation, power, share, sharpness)

    def _in_torch(self, features: Features, context: Tensor) -> tuple[Tensor, ...]:
        tokens = self.embed(features.tokens).add_(context[:, None, None]).relu_()
        adjacent = (features.shortlist.diff() == 1).to(tokens.dtype)[:, None, :, None]
        for layer in self.layers:
            tokens = layer(tokens, adjacent)
        by_beam = tokens.transpose(1, 2)[:, :, :, None].contiguous()
        return tokens.amax(1), 2 * self.gain(by_beam).sigmoid(), self.deviation(by_beam).sigmoid()

    def _compiled(self, features: Features, context: Tensor) -> tuple[Tensor, ...]:
        samples, users, candidates, _ = features.tokens.shape
        names = "own", "below", "above", "over_users", "over_beams"
        mixers = [layer.get_parameter(f"{name}.weight").T for layer in self.layers for name in names]
        layers = (
            self.embed.weight.T,
            torch.stack(mixers).unflatten(0, (_LAYERS, -1)),
            torch.stack([layer.get_parameter("over_beams.bias") for layer in self.layers]),
            torch.cat([self.gain.weight, self.deviation.weight]).T,
            torch.cat([self.gain.bias, self.deviation.bias]),
        )
        by_lane = context.new_empty(2, samples, candidates, users, 1, BANDS)
        found = context.new_empty(samples, candidates, WIDTH), *by_lane
        groups = (features.tokens, context + self.embed.bias, features.shortlist), layers, found
        in_threads(
            denoise, samples, *(tuple(kernels._array(each.detach()) for each in group) for group in groups)
        )
        return found


class _Layer(nn.Module):
    """Messages come from the user's adjacent beams, all the user's beams, and the beam's other users."""

    def __init__(self) -> None:
        super().__init__()
        self.own, self.below, self.above, self.over_users = (
            nn.Linear(WIDTH, WIDTH, bias=False) for _ in range(4)
        )
        self.over_beams = nn.Linear(WIDTH, WIDTH)

    def forward(self, tokens: Tokens, adjacent: Tensor) -> Tokens:
        messages = self.own(tokens) + self.over_beams(tokens.mean(2, keepdim=True))
        messages += self.over_users(tokens.amax(1, keepdim=True))
        messages[:, :, 1:].addcmul_(self.below(tokens)[:, :, :-1], adjacent)
        messages[:, :, :-1].addcmul_(self.above(tokens)[:, :, 1:], adjacent)
        return tokens + messages.relu_()


@lru_cache(maxsize=8)
@torch.inference_mode(False)
def _phases(
    groups: int, candidates: int, users: int, device: torch.device
) -> Float[Tensor, "user group candidate 2 lane"]:
    """A chirp, which looks random and is the same on every device."""
    place = torch.arange(users * groups * candidates * BANDS, dtype=torch.float64, device=device)
    angle = (2 * math.pi * (place.square() * math.sqrt(2)).frac()).float().view(users, groups, candidates, -1)
    return torch.stack([angle.cos(), angle.sin()], 3)
