"""The network's input: a shortlist of beams, and their features."""

from collections.abc import Iterator
from itertools import cycle
from typing import NamedTuple

import torch
from jaxtyping import Float, Int64
from torch import Tensor

from beamsel.methods import ranking
from beamsel.methods.gains import soft
from beamsel.methods.neural.energies import (
    RIDGE,
    SUMMARIES,
    denoised_energies,
    noise_floor,
    tokens,
    with_neighbours,
)
from beamsel.tensors import Channels, full_precision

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


def extract_features(H: Channels, rf_chains: int, snr_db: float, bonus: Tensor | float = 0.0) -> Features:
    """`bonus` [sample, beam] is added to each beam's share of the score that fills the shortlist."""
    _, subcarriers, beams, users = H.shape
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

    gain = soft.scaled_power(energies.unit, snr_db)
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
