"""From the true channel to what every method sees of it."""

import torch
from torch import Tensor

from beamsel.estimation import rsrp, sparse
from beamsel.estimation.noise import add_csi_noise, sample_energies
from beamsel.estimation.own import own_estimate
from beamsel.estimation.pilots import Pilots, least_squares, measure
from beamsel.estimation.rsrp_fit import fitted_channel
from beamsel.estimation.settings import CSI, is_own
from beamsel.estimation.shrink import shrink
from beamsel.estimation.squint import follow_squint
from beamsel.streams import Split
from beamsel.system import System
from beamsel.tensors import Channels, chunks, full_precision


def observe(
    H: Channels, csi: CSI, system: System, seed: int, first_sample: int = 0, split: Split = "test"
) -> Channels:
    """Sample i's estimate depends on its channel and on (seed, split, i) alone."""
    if csi.is_perfect:
        return H
    H = H.detach()
    if csi.rsrp_beams is not None:
        csi.check(system)
        estimate = H.new_empty(H.shape)
        for part in chunks(len(H), 4 * H[0].nbytes, H.device):
            estimate[part] = _from_reports(H[part], csi, system, seed, first_sample + part.start, split)
        return estimate

    if csi.csi_snr_db is not None:
        noisy = add_csi_noise(H, csi.csi_snr_db, seed, first_sample, split)
        if is_own(csi.estimator):
            return own_estimate(csi.estimator, H, noisy=noisy)
        if csi.estimator == "shrink":
            for part in chunks(len(H), 2 * H[0].nbytes, H.device):
                noisy[part] = shrink(noisy[part])
        return noisy

    assert csi.pilots and csi.pilot_snr_db is not None
    estimate = H.new_empty(H.shape)
    for part in chunks(len(H), _working_bytes(csi, H), H.device):
        with full_precision(H.device):
            stream = seed, first_sample + part.start, split
            pilots = measure(H[part], csi.pilots, csi.pilot_snr_db, *stream)
            _from_pilots(pilots, csi, system, estimate[part])
    return estimate


def nmse(estimate: Channels, H: Channels) -> Tensor:
    """Each sample's error energy over its own."""
    ratios = []
    for part in chunks(len(H), 4 * H[0].nbytes, H.device):
        error, power = sample_energies(estimate[part] - H[part]), sample_energies(H[part])
        ratios.append(torch.where(power > 0, error / power, 0))
    return torch.cat(ratios)


def _working_bytes(csi: CSI, H: Channels) -> int:
    """About the largest temporary for one sample."""
    pilots, (_, subcarriers, beams, users) = csi.pilots or 0, H.shape
    if csi.estimator == "somp":  # it works on covariances, and never holds a whole channel
        return 4 * users * pilots * max(2 * subcarriers, beams, pilots)
    return 8 * max(subcarriers * users * max(beams, pilots), pilots * beams)


def _from_pilots(pilots: Pilots, csi: CSI, system: System, estimate: Channels) -> None:
    name = csi.estimator
    if is_own(name):
        combiners = pilots.combiners.to(estimate.dtype)  # so that it multiplies with what was received
        estimate.copy_(own_estimate(name, estimate, received=pilots.received, combiners=combiners))
    elif name == "ls":
        estimate.copy_(least_squares(pilots))
    elif name == "squint":
        estimate.copy_(follow_squint(pilots, csi.sparsity_for(system), csi.noise_variance, system))
    elif name == "sd":
        sparse.support_detection(pilots, csi.sparsity_for(system), system.grid).write_to(estimate)
    else:
        {"omp": sparse.omp, "somp": sparse.somp}[name](pilots, csi.sparsity_for(system)).write_to(estimate)


def _from_reports(
    H: Channels, csi: CSI, system: System, seed: int, first_sample: int, split: Split
) -> Channels:
    assert csi.rsrp_beams
    if csi.csi_snr_db is not None:
        H = add_csi_noise(H, csi.csi_snr_db, seed, first_sample, split)
    beams, interpolation = rsrp.layout(csi.rsrp_beams, system.grid, H.device)
    levels = rsrp.report(H, beams)
    if is_own(csi.estimator):
        return own_estimate(csi.estimator, H, powers=(10 ** (levels / 10)).to(H.real.dtype), beams=beams)
    phases = rsrp.random_phases(H, seed, first_sample, split)
    if csi.estimator == "rsrp-fit":
        return fitted_channel(levels, phases, system, is_noisy=csi.csi_snr_db is not None)
    return phases * rsrp.interpolate(levels, interpolation)[:, None].to(H.real.dtype)
