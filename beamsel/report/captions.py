"""Which figures a run has, and what each shows."""

import numpy as np

from beamsel.summary import Summary, Sweep


def captions(run: Summary | Sweep) -> dict[str, str]:
    """By the figures' names, in the order of the report."""
    return _of_sweep(run) if isinstance(run, Sweep) else _of_study(run)


def planar_shape(array: str | None) -> tuple[int, int] | None:
    """Rows and columns, unless the elements stand in one line."""
    rows, columns = map(int, (array or "1x1").lower().split("x"))
    return (rows, columns) if min(rows, columns) > 1 else None


def _of_sweep(run: Sweep) -> dict[str, str]:
    against = f"against {run.setting}, with 95% intervals."
    found = {"sweep": f"{run.headline[0]} {against}"}
    if run.nmse is not None:
        found["nmse"] = f"The channel estimate's normalised mean squared error (NMSE) {against}"
    return found


def _of_study(run: Summary) -> dict[str, str]:
    at_snr = f"at {run.design_snr_db:g} dB SNR"
    theory = ", with its analytical form and Proposition 2's bound, towards which each curve rises"
    found = {
        "sum_rate": "Mean sum-rate against SNR. Bands are 95% intervals.",
        "energy_efficiency": "Energy efficiency (EE) against transmit power. "
        "Fully digital pays for an RF chain on every antenna.",
        "gap": f"The gap in sum-rate to fully digital{'' if run.gap_bound is None else theory}.",
    }
    if len(run.selectors) > 1:
        found["energy_efficiency"] += " Above, the leading methods' shares of the one with the highest peak."
    if run.optimum_percentiles is not None:
        found["optimum"] = (
            f"Each method's share of the optimum {at_snr}, over channels: a marker at the median, a box over "
            "the quartiles, whiskers to the 5th and 95th percentiles, and a tick at the worst channel."
        )
    if np.isfinite(run.ms_per_channel).any():
        found["rate_vs_time"] = f"Sum-rate {at_snr} against the time to select."
    found["squint"] = (
        "The first channel's energy, each user scaled to the same power, and the beams that each method "
        "chose. With beam squint, a path moves across beams from one edge of the band to the other. "
    ) + (
        "The first two maps are the band's lowest and highest eighth, with a cross on each strong beam that "
        "has 3 dB more than at the other edge. The other maps show the band's mean."
        if planar_shape(run.config.get("array"))
        else "The right panels enlarge the dashed box."
    )
    return found
