"""The list of estimators. Imports no torch, so `--help` and name checks answer at once."""

from typing import NamedTuple


class Estimator(NamedTuple):
    summary: str
    measurements: tuple[str, ...]  # the settings whose measurement it can work from
    sparsity: int | None = None  # what it keeps of each user by default, given enough pilots


ESTIMATORS = {
    "ls": Estimator("least squares", ("pilots", "csi_snr_db")),
    "omp": Estimator("orthogonal matching pursuit on each subcarrier", ("pilots",), 24),
    "sd": Estimator("support detection on each subcarrier", ("pilots",), 24),
    "somp": Estimator("simultaneous OMP, with one support for the band", ("pilots",), 12),
    "squint": Estimator("a pursuit of paths that follows their squint", ("pilots",), 6),
    "shrink": Estimator("a denoiser over delays and beams", ("csi_snr_db",)),
}
