"""Paths as ray tracers give them: what the readers make and the physics takes."""

from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True, eq=False)
class PathTable:
    """Finite double-precision arrays [user, path]. A gain of 0 marks a missing path."""

    gain: np.ndarray  # complex amplitude at the carrier, with the carrier's phase
    delay_s: np.ndarray
    aod_azimuth_rad: np.ndarray  # from +x towards +y
    aod_zenith_rad: np.ndarray  # from +z
    carrier_hz: float | None = None

    def within_sector(self, centre_deg: float, width_deg: float) -> "PathTable":
        """Without the paths that leave outside a sector in azimuth."""
        off_centre_deg = (np.degrees(self.aod_azimuth_rad) - centre_deg + 180) % 360 - 180
        return replace(self, gain=np.where(np.abs(off_centre_deg) <= width_deg / 2, self.gain, 0))
