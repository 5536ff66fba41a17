"""The energies of a shortlist of beams, less the noise, and the tokens that a network makes of them.

Nothing here depends on the order of the users. The noise level is not given: a beamspace channel is sparse,
so the median beam's energy estimates it.
"""

import math
from dataclasses import dataclass

import torch
from jaxtyping import Float
from torch import Tensor

SUMMARIES = 6
RIDGE = 1e-3  # as a share of the weakest user's power


@dataclass(frozen=True)
class Energies:
    """Of the shortlisted beams, [sample, (band,) user, candidate], in units of the mean user's power."""

    unit: Tensor  # that power, [sample, 1, 1]
    floor: Tensor  # the noise in one entry
    deviation: Tensor  # of the noise in a mean over the band
    signal: Tensor  # over the whole band
    reliability: Tensor  # from 0 for a beam in the noise to 1
    measured: Tensor  # in each sub-band, noise included
    denoised: Tensor
    neighbours: Tensor  # [sample, lower or upper, user, candidate]
    power: Tensor  # of each user, [sample, user, 1]

    @property
    def weakest_power(self) -> Tensor:
        return self.power.amin(1, keepdim=True)

    def shrinkage(self, gain: Tensor | float = 1.0) -> Float[Tensor, "sample band user candidate"]:
        """Factors that denoise the channel's entries, and give the mean user the power `gain`."""
        amplitude = (self.unit / gain).rsqrt().float()[:, None]
        return (self.denoised / (self.measured + 1e-20)).clamp_max_(1).sqrt_().mul_(amplitude)


def noise_floor(mean: Tensor) -> Float[Tensor, "sample 1 1"]:
    """Noise is the same for all users, so the user with the least leakage shows it best."""
    return mean.kthvalue((mean.shape[2] + 1) // 2, dim=2).values.amin(1)[:, None, None]


def denoised_energies(
    sums: Tensor, mean: Tensor, floor: Tensor, shortlist: Tensor, subcarriers: int, bands: int
) -> Energies:
    """From `band_energies`, their mean over subcarriers, and its `noise_floor`."""
    near = with_neighbours(mean, shortlist)
    deviation = floor / math.sqrt(subcarriers)
    signal = (near[:, 0] - floor - deviation).clamp_min(0) + 1e-3 * near[:, 0]
    unit = signal.sum(2, keepdim=True).mean(1, keepdim=True)
    unit = torch.where(unit > 0, unit, 1)
    # From here on numbers are near 1, and single precision will do.
    signal, floor, deviation = ((values / unit).float() for values in (signal, floor, deviation))
    neighbours = ((near[:, 1:] / unit[:, None]).float() - floor[:, None]).clamp_min(0)
    measured = (_band_means(_take(sums, shortlist), subcarriers, bands) / unit[:, None]).float()

    # A sub-band's own energy counts only where the beam stands well above the noise.
    reliability = signal / (signal + 2 * deviation + 1e-20)
    denoised = torch.lerp(signal[:, None], (measured - floor[:, None]).clamp_min(0), reliability[:, None])
    power = signal.sum(2, keepdim=True) + 1e-9
    return Energies(unit, floor, deviation, signal, reliability, measured, denoised, neighbours, power)


def tokens(energies: Energies, rf_chains: int, *more: Tensor) -> Float[Tensor, "sample user candidate width"]:
    """Amplitudes in each sub-band and in both neighbours, then `SUMMARIES` numbers and any `more`."""
    power = energies.power
    summaries = torch.broadcast_tensors(
        _log_share(energies.signal / power),
        energies.reliability,
        _log_share(energies.deviation / power),
        power.log() / 2,
        energies.weakest_power / power,
        torch.full_like(power, math.log(rf_chains / power.shape[1])),
        *more,
    )
    shares = torch.cat([energies.denoised, energies.neighbours], 1).mul_(4 / power[:, None])
    return torch.cat([shares.sqrt_().clamp_max_(8), torch.stack(summaries, 1)], 1).permute(0, 2, 3, 1)


def with_neighbours(values: Tensor, shortlist: Tensor) -> Float[Tensor, "sample 3 user candidate"]:
    """Of [sample, user, beam]: each candidate's own value, the one below it and the one above."""
    beams = values.shape[2]
    around = torch.cat([shortlist, (shortlist - 1) % beams, (shortlist + 1) % beams], 1)
    return _take(values, around).unflatten(2, (3, -1)).transpose(1, 2)


def _take(values: Tensor, beams: Tensor) -> Tensor:
    """Each sample's own beams, along the last axis."""
    return values.gather(
        -1, beams.view(len(beams), *[1] * (values.ndim - 2), -1).expand(*values.shape[:-1], -1)
    )


def _band_means(sums: Tensor, subcarriers: int, bands: int) -> Tensor:
    """Always `bands` of them: with fewer subcarriers than that, each fills several."""
    band = torch.arange(bands + 1, device=sums.device)
    if subcarriers < bands:
        return sums[:, ((band[1:] * subcarriers - 1) // bands)]
    return sums / (-(-band * subcarriers // bands)).diff()[:, None, None]


def _log_share(share: Tensor) -> Tensor:
    return (share + 1e-4).log() / 3 + 1.5
