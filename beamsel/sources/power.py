"""Telling the user when unscaled channels make the SNR axis mean something else."""

import numpy as np

from beamsel.errors import InputError

_TOLERANCE_DB = 20
_FADED_SHARE = 0.05  # this many users of a unit-power Rayleigh channel may be in a deep fade
_SINGLE_PRECISION_DB = 600


def power_warnings(user_power_db: np.ndarray, name: str) -> list[str]:
    heard = user_power_db[np.isfinite(user_power_db)]
    if heard.size == 0 or np.mean(np.abs(heard) > _TOLERANCE_DB) <= _FADED_SHARE:
        return []
    return [
        f"user power in {name} is {heard.min():.0f} to {heard.max():.0f} dB, but the SNR axis assumes about "
        "0 dB; add --normalize user or --normalize sample, unless the path loss is meant to count"
    ]


def require_single_precision(amplitude: np.ndarray, name: str) -> None:
    """Refuse amplitudes that complex64 would turn into zero or infinity."""
    level_db = 20 * np.log10(amplitude[amplitude > 0])
    for level in level_db[np.abs(level_db) > _SINGLE_PRECISION_DB][:1]:
        raise InputError(
            f"{name} has a user at {level:.0f} dB, beyond single precision; add --normalize user"
        )
