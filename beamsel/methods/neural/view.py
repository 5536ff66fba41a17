"""The network's input: a shortlist of beams, and all that it knows of them."""

from collections.abc import Iterator
from itertools import cycle
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float, Int64
from torch import Tensor

from beamsel import kernels
from beamsel.kernels.network import view as compiled
from beamsel.kernels.runtime.threads import in_threads
from beamsel.methods import ranking
from beamsel.methods.neural import worth
from beamsel.methods.neural.layers import RIDGE, SNR
from beamsel.methods.neural.legacy import features
from beamsel.tensors import Channels

BANDS = 16
TOKEN_FEATURES = BANDS + 2 + features.SUMMARIES + 4
EMPTINESS = TOKEN_FEATURES - 2  # the place of that feature
GROUPS = 4  # of 16 subcarriers
_SNR_RANGE = (0.1, 1e5)  # of the mean user; beyond it the best beams hardly change


class View(NamedTuple):
    """Energies and rows are denoised, and scaled so that `SNR` is the design SNR."""

    shortlist: Int64[Tensor, "sample candidate"]
    tokens: Float[Tensor, "sample user candidate feature"]
    energies: Float[Tensor, "sample band user candidate"]
    merit: Float[Tensor, "sample candidate"]  # the logarithm of what put a beam on the shortlist
    planes: Float[Tensor, "group sample candidate user 2 lane"]
    ridge: Float[Tensor, " sample"]
    rf_chains: int
    antennas: int

    def turns(self) -> Iterator[worth.Planes]:
        """The groups of subcarriers, over and over."""
        return cycle(self.planes.unbind())  # indexing would give each turn a gradient as large as all groups

    def worth(self, logits: Float[Tensor, "sample draft candidate"], group: worth.Planes) -> worth.Worth:
        """Of each beam, beside these soft selections."""
        weights = (logits.sigmoid() * 1.02 - 0.01).clamp(0, 1)  # a weight of 0 costs no time
        if weights.requires_grad:
            weights.register_hook(_without_spikes)
        return worth.worth(group, weights, SNR, self.ridge)


def _without_spikes(gradient: Tensor) -> Tensor:
    """Through a nearly singular matrix, one sample's gradient can be thousands of times the others'."""
    norms = gradient.flatten(1).norm(dim=1)
    limit = norms.kthvalue((3 * len(norms) + 3) // 4).values
    return gradient * (limit / (norms + 1e-30)).clamp_max(1)[:, None, None]


def view(H: Channels, rf_chains: int, snr_db: float, favoured: Float[Tensor, "sample beam"]) -> View:
    """`favoured` is added to each beam's share of the merit that fills the shortlist."""
    _, subcarriers, beams, users = H.shape
    candidates = min(2 * rf_chains + users, beams)
    if kernels.serves(H):
        return _compiled_view(H, rf_chains, snr_db, favoured, candidates)
    sums = ranking.band_energies(H, BANDS)
    # The mean over the band, and how much of it lies towards the upper edge.
    place = torch.linspace(-1, 1, sums.shape[1], dtype=sums.dtype, device=H.device)
    moments = torch.stack([torch.ones_like(place), place]) / subcarriers
    mean, lean = (moments @ sums.flatten(2)).unflatten(2, (users, beams)).unbind(1)
    floor = features.noise_floor(mean)
    merit = _merit(mean - floor)
    merit = merit / merit.sum(1, keepdim=True).clamp_min(1e-300) + favoured
    shortlist = merit.topk(candidates, sorted=False).indices.sort().values
    energies = features.denoised_energies(sums, mean, floor, shortlist, subcarriers, BANDS)

    gain = snr_gain(energies.unit, snr_db)
    # Under squint a true path passes from beam to beam along the band, and an estimator's false one does not.
    leans = (features.with_neighbours(lean, shortlist)[:, 1:] / energies.unit[:, None]).float()
    leans /= energies.neighbours + energies.floor[:, None] + 1e-3 * energies.power[:, None]
    # The floor tells noise from leakage, and both from the zeros of a sparse estimate.
    emptiness = (energies.floor + 1e-9).log() / 6 + 2
    tokens = features.tokens(energies, rf_chains, *leans.unbind(1), emptiness, gain.log().float() / 3)
    return View(
        shortlist,
        tokens.contiguous(),
        energies.denoised * gain.float()[:, None],
        (merit / merit.amax(1, keepdim=True).clamp_min(1e-300))
        .gather(1, shortlist)
        .add_(1e-9)
        .log_()
        .float(),
        worth.gather_planes(H, shortlist, energies.shrinkage(gain), GROUPS),
        (RIDGE * energies.weakest_power * gain).flatten().float(),
        rf_chains,
        beams,
    )


def _compiled_view(H: Channels, rf_chains: int, snr_db: float, favoured: Tensor, candidates: int) -> View:
    samples, users = len(H), H.shape[3]
    lanes = tuple(each.numpy() for each in worth.lanes(H, GROUPS, BANDS))
    shapes = (users, candidates, TOKEN_FEATURES), (BANDS, users, candidates), (candidates,), ()
    *features, weakest = (np.empty((samples, *shape), np.float32) for shape in shapes)
    planes = worth.empty_planes(len(lanes[0]), samples, candidates, users)
    arrays = np.zeros((samples, candidates), np.int64), *features, planes, weakest
    levels = 10 ** (float(snr_db) / 10), *_SNR_RANGE, SNR
    in_threads(
        compiled.view,
        samples,
        kernels._interleaved(H),
        kernels._array(favoured.float()),
        lanes,
        levels,
        int(rf_chains),
        *arrays,
    )
    weakest *= RIDGE
    return View._make([*map(torch.from_numpy, arrays), rf_chains, H.shape[2]])


def snr_gain(power: Tensor, snr_db: float) -> Tensor:
    """The power at which a user has, at `SNR`, the SNR that it has with `power` at `snr_db`."""
    return (power * 10 ** (snr_db / 10)).clamp(*_SNR_RANGE) / SNR


def _merit(signal: Tensor) -> Tensor:
    """Each beam's shares of the users' power, with weak users counting for more."""
    signal = signal.clamp_min(0)
    power = signal.sum(2, keepdim=True)
    score = (torch.where(power > 0, power.pow(-1.25), 0).mT @ signal)[:, 0]
    # Where an estimate has too few beams, their neighbours fill the list.
    return score + 0.01 * (score.roll(1, 1) + score.roll(-1, 1))
