"""Users' power: measuring it at any scale, and saying what it does to the SNR axis."""

import numpy as np
import torch

from beamsel.errors import InputError
from beamsel.tensors import Channels

_MEAN_TOLERANCE_DB = 3
_USER_TOLERANCE_DB = 20
_FADED_SHARE = 0.05  # this many users of a unit-power Rayleigh channel may be in a deep fade
_FADING_DB = 5  # about the deviation of such a user's power
_SINGLE_PRECISION_DB = 600


def power_remark(user_power_db: np.ndarray, normalize: str) -> str:
    active = user_power_db[np.isfinite(user_power_db)]
    if active.size == 0:
        return "Every user that was inspected is silent."
    mean_db = round(_mean_db(active), 1) + 0
    shift = f"{abs(mean_db):.1f} dB {'below' if mean_db > 0 else 'above'} the true SNR" if mean_db else "true"
    effect = {
        "none": f"normalize is none, so the SNR axis is {shift}",
        "user": "normalize is user, which scales every user to 0 dB",
        "sample": "normalize is sample, which scales each sample's mean user to 0 dB",
    }
    return f"Mean user power is {mean_db:+.1f} dB (of {active.size} users); {effect[normalize]}."


def power_warnings(user_power_db: np.ndarray, name: str) -> list[str]:
    active = user_power_db[np.isfinite(user_power_db)]
    if active.size == 0:
        return []
    mean_db, span = _mean_db(active), f"{active.min():.0f} to {active.max():.0f} dB"
    remedy = "add --normalize user or --normalize sample, unless that scale is meant to count"
    # The mean of a few fading users is off by chance.
    deviation_db = min(active.std(), _FADING_DB) if active.size > 4 else _FADING_DB
    if abs(mean_db) > _MEAN_TOLERANCE_DB + 2 * deviation_db / np.sqrt(active.size):
        return [
            f"the mean user power in {name} is {mean_db:+.1f} dB ({span}), but the SNR axis assumes 0 dB, so "
            f"the true SNR is {abs(mean_db):.1f} dB {'higher' if mean_db > 0 else 'lower'}; {remedy}"
        ]
    if np.sum(np.abs(active) > _USER_TOLERANCE_DB) > 1 + _FADED_SHARE * active.size:
        return [f"user power in {name} is {span}, but the SNR axis assumes about 0 dB; {remedy}"]
    return []


def _mean_db(levels_db: np.ndarray) -> float:
    return float(levels_db.max() + 10 * np.log10(np.mean(10 ** ((levels_db - levels_db.max()) / 10))))


def require_single_precision(amplitude: np.ndarray, name: str) -> None:
    """Refuse amplitudes that complex64 would turn into zero or infinity."""
    level_db = 20 * np.log10(amplitude[amplitude > 0])
    beyond = level_db[np.abs(level_db) > _SINGLE_PRECISION_DB]
    if beyond.size:
        raise InputError(
            f"{name} has a user at {beyond[0]:.0f} dB, beyond single precision; add --normalize user"
        )


def user_peaks(H: Channels) -> torch.Tensor:
    """Each user's largest real or imaginary part, float64 [S, U]."""
    return torch.view_as_real(H).flatten(1, 2).abs().amax(1).amax(-1).double()


def without_peak(H: Channels) -> tuple[Channels, torch.Tensor]:
    """H with every user brought near 1, so that its squares cannot underflow, and the factor taken out."""
    peak, parts = user_peaks(H), torch.view_as_real(H)
    divisor = torch.where(peak > 0, peak, 1).to(parts.dtype)
    return torch.view_as_complex(parts / divisor[:, None, None, :, None]), peak
