"""From the true channel to what every method sees of it."""

import torch
from torch import Tensor

from beamsel.estimation import sparse
from beamsel.estimation.noise import add_csi_noise
from beamsel.estimation.own import own_estimate
from beamsel.estimation.pilots import Pilots, least_squares, measure
from beamsel.estimation.settings import Knowledge, is_own
from beamsel.estimation.shrink import shrink
from beamsel.estimation.squint import follow_squint
from beamsel.streams import Split
from beamsel.system import System
from beamsel.tensors import Channels, chunks, energy, full_precision


def observe(
    H: Channels, knowledge: Knowledge, system: System, seed: int, first_sample: int = 0, split: Split = "test"
) -> Channels:
    """Sample i's estimate depends on its channel and on (seed, split, i) alone."""
    if knowledge.is_perfect:
        return H
    H = H.detach()
    estimate = torch.empty_like(H, memory_format=torch.contiguous_format)
    _, subcarriers, beams, users = H.shape
    rows = max(beams, knowledge.pilots or 0)
    with full_precision(H.device):
        for part in chunks(len(H), H.element_size() * subcarriers * rows * users, H.device):
            stream = seed, first_sample + part.start, split
            if knowledge.csi_snr_db is not None:
                estimate[part] = _from_noisy(add_csi_noise(H[part], knowledge.csi_snr_db, *stream), knowledge)
            else:
                assert knowledge.pilots and knowledge.pilot_snr_db is not None
                pilots = measure(H[part], knowledge.pilots, knowledge.pilot_snr_db, *stream)
                estimate[part] = _from_pilots(pilots, knowledge, system, H[part])
    return estimate


def nmse(estimate: Channels, H: Channels) -> Tensor:
    """Each sample's error energy over its own."""
    error, power = (energy(each).sum((1, 2, 3), dtype=torch.float64) for each in (estimate - H, H))
    return torch.where(power > 0, error / power, 0)


def _from_noisy(noisy: Channels, knowledge: Knowledge) -> Channels:
    if is_own(knowledge.estimator):
        return own_estimate(knowledge.estimator, noisy, noisy=noisy)
    return shrink(noisy) if knowledge.estimator == "shrink" else noisy


def _from_pilots(pilots: Pilots, knowledge: Knowledge, system: System, like: Channels) -> Channels:
    if is_own(knowledge.estimator):
        combiners = pilots.combiners.to(like.dtype)  # so that it multiplies with what was received
        return own_estimate(knowledge.estimator, like, received=pilots.received, combiners=combiners)
    if knowledge.estimator == "ls":
        return least_squares(pilots)
    sparsity = knowledge.sparsity_for(system)
    if knowledge.estimator == "squint":
        assert knowledge.pilot_snr_db is not None
        return follow_squint(pilots, sparsity, 10 ** (-knowledge.pilot_snr_db / 10), system)
    if knowledge.estimator == "sd":
        return sparse.support_detection(pilots, sparsity, system.grid)
    return {"omp": sparse.omp, "somp": sparse.somp}[knowledge.estimator](pilots, sparsity)
