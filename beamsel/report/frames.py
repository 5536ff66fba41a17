"""The numbers behind the tables and figures, as pandas frames indexed by method."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from beamsel.summary import Estimate, Summary, Sweep

TABLES = ("summary", "sum_rate", "energy_efficiency", "gap")


def frame(run: Summary | Sweep, name: str) -> pd.DataFrame:
    """One of `TABLES`. A sweep's setting is the second level of the index."""
    if isinstance(run, Sweep):
        points = pd.concat([frame(point, name) for point in run.points], keys=run.values, names=[run.setting])
        points = points.swaplevel(0, 1)
        order = points.index.get_level_values("method").map(run.methods.index)
        return points.iloc[np.argsort(order, kind="stable")]
    if name == "summary":
        return _summary(run)
    if name == "sum_rate":
        return _curves(run.methods, "snr_db", run.snr_db, run.sum_rate)
    if name == "energy_efficiency":
        return _curves(run.methods, "transmit_power_dbm", run.transmit_power_dbm, run.efficiency)
    gap = _curves(run.selectors, "snr_db", run.snr_db, run.gap)
    if run.analytical_gap is None or run.gap_bound is None:
        return gap
    return gap.assign(analytical=run.analytical_gap.ravel(), bound=run.gap_bound.repeat(len(run.snr_db)))


def _summary(findings: Summary) -> pd.DataFrame:
    methods = pd.Index(findings.methods, name="method")
    table = pd.DataFrame({"snr_db": findings.design_snr_db, "reference": findings.reference}, methods)
    estimates = {
        "sum_rate": findings.design_rate,
        "percent_of_reference": findings.share,
        "db_behind_reference": findings.db_behind,
        "percent_of_optimum": findings.of_optimum,
        "peak_energy_efficiency": findings.peak_efficiency,
    }
    for name, estimate in estimates.items():
        if estimate is not None:
            rows = methods[: len(estimate.mean)]
            table[name], table[f"{name}_ci95"] = (
                pd.Series(estimate.mean, rows),
                pd.Series(estimate.ci95, rows),
            )
    table["ms_per_channel"] = findings.ms_per_channel
    if findings.nmse is not None:
        table["nmse"], table["nmse_ci95"] = float(findings.nmse.mean), float(findings.nmse.ci95)
    return table


def _curves(methods: Sequence[str], axis: str, points: Sequence[float], curves: Estimate) -> pd.DataFrame:
    # From codes, since from_product would sort the levels and then warn that the rows are unsorted.
    codes = np.indices((len(methods), len(points))).reshape(2, -1)
    index = pd.MultiIndex([methods, points], list(codes), names=["method", axis])
    return pd.DataFrame({"mean": curves.mean.ravel(), "ci95": curves.ci95.ravel()}, index)
