"""`beamsel.estimate`: what a study's methods see, for channels of your own."""

import math
from typing import Any

from beamsel.errors import InputError, require_integer, warn
from beamsel.estimation.noise import sample_energies
from beamsel.estimation.settings import CSI
from beamsel.estimation.stage import observe
from beamsel.tensors import Channels, as_channels, system_of

_FAINT, _CHECKED_SAMPLES = 1e-2, 4


def estimate(
    H: Any,
    estimator: Any = None,
    *,
    pilots: int | None = None,
    pilot_snr_db: float | None = None,
    csi_snr_db: float | None = None,
    rsrp_beams: int | None = None,
    sparsity: int | None = None,
    seed: int = 0,
    first_sample: int = 0,
    **system: Any,
) -> Channels:
    """Measure the channels H [S, K, N, U] and estimate them, as a study with these settings does.

    Args:
        estimator: A built-in name, or your own function: of (received [S, K, pilots, U], combiners
            [S, pilots, N]) with pilots, of (powers [S, rsrp_beams, U], beams [rsrp_beams]) with rsrp_beams,
            and of the noisy channels with csi_snr_db alone.
        pilots: Measurements z = Φh + n of each user on every subcarrier, with Φ of random ±1.
        pilot_snr_db: n has the variance 10^(−pilot_snr_db/10); by default 10.
        csi_snr_db: In place of pilots, H plus white noise this far below each sample's mean |entry|².
        rsrp_beams: In place of pilots, each user reports the band-mean power of this many evenly spaced
            beams, in steps of 1 dB, measured through the noise of csi_snr_db if that is given.
        sparsity: The beams (for squint, paths) that a sparse estimator keeps for each user.
        first_sample: The number of H[0], so that batches give what the whole would.
        system: Settings of the system behind H, where they are not the defaults. Estimators read `array`,
            `polarizations`, `carrier_ghz`, `bandwidth_ghz` and `squint`.
    """
    H = as_channels(H)
    require_integer("first_sample", first_sample, minimum=0)
    csi = CSI(csi_snr_db, pilots, pilot_snr_db, estimator, sparsity, rsrp_beams=rsrp_beams)
    if csi.is_perfect:
        raise InputError("estimate needs a measurement; give pilots, rsrp_beams or csi_snr_db")
    if csi.pilots:
        _check_power(H, csi.noise_variance)
    return observe(H, csi, system_of(H, "estimate", **system), seed, first_sample)


def _check_power(H: Channels, noise_variance: float) -> None:
    power = sample_energies(H[:_CHECKED_SAMPLES].detach()).mean().item() / (H.shape[1] * H.shape[3])
    if 0 < power < _FAINT * min(noise_variance, 1):
        warn(
            f"users in H have a power of {10 * math.log10(power):.0f} dB, but pilot_snr_db is for 0 dB, so "
            "the pilots are mostly noise; load H with normalize='user', or raise pilot_snr_db"
        )
