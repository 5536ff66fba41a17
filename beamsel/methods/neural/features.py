"""The network's input: a shortlist of beams, and the features of their energies less the noise.

Nothing here depends on the order of the users. The noise level is not given: a beamspace channel is sparse,
so the median beam's energy estimates it.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import cycle
from typing import NamedTuple

import torch
from jaxtyping import Float, Int64
from torch import Tensor

from beamsel.methods import ranking
from beamsel.methods.gains import soft
from beamsel.problem.problem import Problem
from beamsel.tensors import Channels, full_precision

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


BANDS = 16
TOKEN_FEATURES = BANDS + 2 + SUMMARIES + 4
NOISE_LEVEL = TOKEN_FEATURES - 2  # the place of that feature
_PRECODED_SUBCARRIERS, _PRECODER_RIDGE = 4, 1e-4


class Features(NamedTuple):
    """Energies and entries are denoised, and scaled so that `soft.SNR` is the design SNR."""

    shortlist: Int64[Tensor, "sample candidate"]
    tokens: Float[Tensor, "sample user candidate feature"]
    energies: Float[Tensor, "sample band user candidate"]
    log_score: Float[Tensor, "sample candidate"]  # of the ranking that made the shortlist
    planes: soft.Groups
    ridge: Float[Tensor, " sample"]
    rf_chains: int
    antennas: int

    def groups(self) -> Iterator[soft.Planes]:
        """The groups of subcarriers, over and over."""
        return cycle(self.planes.unbind())  # indexing would give each a gradient as large as all groups

    def gains(self, logits: Float[Tensor, "sample start candidate"], group: soft.Planes) -> soft.SoftGains:
        """Each beam's marginal gain beside these soft selections."""
        weights = (logits.sigmoid() * 1.02 - 0.01).clamp(0, 1)  # a weight of 0 costs the kernel no time
        if weights.requires_grad:
            weights.register_hook(_clipped_by_sample)
        return soft.soft_gains(group, weights, self.ridge)


def _clipped_by_sample(gradient: Tensor) -> Tensor:
    """Through a nearly singular matrix, one sample's gradient can be thousands of times the others'."""
    norms = gradient.flatten(1).norm(dim=1)
    limit = norms.kthvalue((3 * len(norms) + 3) // 4).values
    return gradient * (limit / (norms + 1e-30)).clamp_max(1)[:, None, None]


def extract_features(H: Channels, problem: Problem, bonus: Tensor | float = 0.0) -> Features:
    """`bonus` [sample, beam] is added to each beam's share of the score that fills the shortlist."""
    (_, subcarriers, beams, users), rf_chains = H.shape, problem.rf_chains
    sums = ranking.band_energies(H, BANDS)
    # The mean over the band, and how much of it lies towards the upper edge.
    place = torch.linspace(-1, 1, sums.shape[1], dtype=sums.dtype, device=H.device)
    moments = torch.stack([torch.ones_like(place), place]) / subcarriers
    mean, tilt = (moments @ sums.flatten(2)).unflatten(2, (users, beams)).unbind(1)
    floor = noise_floor(mean)
    score = _energy_score(mean - floor)
    score = score / score.sum(1, keepdim=True).clamp_min(1e-300) + bonus
    shortlist = score.topk(min(2 * rf_chains + users, beams), sorted=False).indices.sort().values
    relative_score = score.gather(1, shortlist) / score.amax(1, keepdim=True).clamp_min(1e-300)
    energies = denoised_energies(sums, mean, floor, shortlist, subcarriers, BANDS)

    gain = soft.scaled_power(energies.unit, problem.snr_db)
    # Under squint a true path passes from beam to beam along the band, and an estimator's false one does not.
    tilts = (with_neighbours(tilt, shortlist)[:, 1:] / energies.unit[:, None]).float()
    tilts /= energies.neighbours + energies.floor[:, None] + 1e-3 * energies.power[:, None]
    # The floor tells noise from leakage, and both from the zeros of a sparse estimate.
    noise_level = (energies.floor + 1e-9).log() / 6 + 2
    return Features(
        shortlist,
        tokens(energies, rf_chains, *tilts.unbind(1), noise_level, gain.log().float() / 3).contiguous(),
        energies.denoised * gain.float()[:, None],
        (relative_score + 1e-9).log().float(),
        soft.gather_planes(H, shortlist, energies.shrinkage(gain)),
        (RIDGE * energies.weakest_power * gain).flatten().float(),
        rf_chains,
        beams,
    )


def _energy_score(signal: Tensor) -> Tensor:
    """Each beam's shares of the users' power, with weak users counting for more."""
    signal = signal.clamp_min(0)
    power = signal.sum(2, keepdim=True)
    score = (torch.where(power > 0, power.pow(-1.25), 0).mT @ signal)[:, 0]
    # Where an estimate has too few beams, their neighbours fill the list.
    return score + 0.01 * (score.roll(1, 1) + score.roll(-1, 1))


def precoder_shares(H: Channels) -> Float[Tensor, "sample beam"]:
    """Each beam's share of the power of fully digital zero-forcing, on a few subcarriers.

    Users who stand close together differ only in weak beams, which no ranking by energy finds.
    """
    used = ranking.spread_subcarriers(H.shape[1], _PRECODED_SUBCARRIERS, H.device)
    x = H.index_select(1, used).detach()
    with full_precision(H.device):
        gram = x.mH @ x
        powers = gram.diagonal(dim1=2, dim2=3)
        unit = powers.real.mean(2, keepdim=True)
        powers += _PRECODER_RIDGE * unit
        precoder = x @ (torch.linalg.inv_ex(gram / unit[..., None]).inverse * unit[..., None].rsqrt())
    spent = torch.linalg.vector_norm(torch.view_as_real(precoder).flatten(3), dim=3).square_()
    return (spent / spent.sum(2, keepdim=True)).nan_to_num_(0, 0).mean(1)
