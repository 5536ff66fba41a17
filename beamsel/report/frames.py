"""The numbers behind the tables and figures: as rows, and as pandas frames indexed by method."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from beamsel.summary import HARDWARE, Summary, Sweep

if TYPE_CHECKING:
    from pandas import DataFrame

Row = dict[str, Any]  # by column; a row leaves out what does not apply to it
# The tables, each with the column that tells a method's rows apart.
TABLES = {"summary": None, "sum_rate": "snr_db", "energy_efficiency": "transmit_power_dbm", "gap": "snr_db"}


def rows(run: Summary | Sweep, name: str) -> list[Row]:
    """One of `TABLES`, method by method. A sweep's setting is the second column."""
    if isinstance(run, Summary):
        axis = TABLES[name]
        return list(_curve_rows(run, name, axis) if axis else _summary_rows(run))
    swept = [
        {"method": row["method"], run.setting: value} | row
        for value, point in zip(run.values, run.points, strict=True)
        for row in rows(point, name)
    ]
    return sorted(swept, key=lambda row: run.methods.index(row["method"]))


def frame(run: Summary | Sweep, name: str) -> "DataFrame":
    import pandas as pd  # slow to import, and the commands have no need of it

    table = pd.DataFrame(rows(run, name))
    keys = [key for key in ("method", run.setting if isinstance(run, Sweep) else None, TABLES[name]) if key]
    if len(keys) == 1:
        return table.set_index("method")
    # From codes, since set_index would sort the levels and then warn that the rows are unsorted.
    codes, levels = zip(*(table.pop(key).factorize() for key in keys), strict=True)
    return table.set_axis(pd.MultiIndex(levels, codes, names=keys))


def _summary_rows(run: Summary) -> Iterator[Row]:
    estimates = {
        "sum_rate": run.design_rate,
        "percent_of_reference": run.share,
        "db_behind_reference": run.db_behind,
        "percent_of_optimum": run.of_optimum,
        "peak_energy_efficiency": run.peak_efficiency,
    }
    for index, method in enumerate(run.methods):
        row = {"method": method, "snr_db": run.design_snr_db, "reference": run.reference}
        for name, estimate in estimates.items():
            if estimate is not None and index < len(estimate.mean):
                row |= {name: estimate.mean[index], f"{name}_ci95": estimate.ci95[index]}
        row["ms_per_channel"] = run.ms_per_channel[index]
        if run.nmse is not None:
            row |= {"nmse": float(run.nmse.mean), "nmse_ci95": float(run.nmse.ci95)}
        if run.jain_index is not None and run.user_rate_percentiles is not None:
            row |= {"jain_index": run.jain_index.mean[index], "jain_index_ci95": run.jain_index.ci95[index]}
            row["user_rate_5th_percentile"] = run.user_rate_percentiles[index, 5]
        if run.compares_front_ends and run.hardware is not None and run.circuit_power_mw is not None:
            # Named apart from the settings, one of which a sweep puts beside them.
            row |= {
                f"number_of_{part}": count for part, count in zip(HARDWARE, run.hardware[index], strict=True)
            }
            row["circuit_power_mw"] = run.circuit_power_mw[index]
        yield row


def _curve_rows(run: Summary, name: str, axis: str) -> Iterator[Row]:
    curves = {"sum_rate": run.sum_rate, "energy_efficiency": run.efficiency, "gap": run.gap}[name]
    for index, method in enumerate(run.selectors if name == "gap" else run.methods):
        for at, x in enumerate(getattr(run, axis)):
            row = {"method": method, axis: x, "mean": curves.mean[index, at], "ci95": curves.ci95[index, at]}
            if name == "gap" and run.analytical_gap is not None and run.gap_bound is not None:
                row |= {"analytical": run.analytical_gap[index, at], "bound": run.gap_bound[index]}
            yield row
