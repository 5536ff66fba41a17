"""The numbers behind the tables and figures, as CSV files and as one MATLAB file."""

import csv
import io
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import savemat

from beamsel.report.findings import FORMAT_VERSION, Estimate, Findings, Sweep
from beamsel.storage import atomic_path, write_text

Row = dict[str, Any]


def write_csv_files(folder: Path, run: Findings | Sweep) -> None:
    if isinstance(run, Sweep):
        rows = [
            {"method": row["method"], run.setting: value} | row
            for value, point in zip(run.values, run.points, strict=True)
            for row in _summary_rows(point)
        ]
        _write_csv(folder / "sweep.csv", sorted(rows, key=lambda row: run.methods.index(row["method"])))
        return

    _write_csv(folder / "summary.csv", _summary_rows(run))
    _write_csv(folder / "sum_rate.csv", _curve_rows(run.methods, "snr_db", run.snr_db, run.sum_rate))
    efficiency = _curve_rows(run.methods, "transmit_power_dbm", run.transmit_power_dbm, run.efficiency)
    _write_csv(folder / "energy_efficiency.csv", efficiency)
    gaps = _curve_rows(run.selectors, "snr_db", run.snr_db, run.gap)
    if run.analytical_gap is not None and run.gap_bound is not None:
        bounds = run.gap_bound.repeat(len(run.snr_db))
        for row, analytical, bound in zip(gaps, run.analytical_gap.flat, bounds, strict=True):
            row |= {"analytical": analytical, "bound": bound}
    _write_csv(folder / "gap.csv", gaps)


def write_mat_file(folder: Path, run: Findings | Sweep) -> None:
    """Curves are matrices with a row per method; `methods` is a cell array."""
    values: Row
    if isinstance(run, Sweep):
        values = {"setting": run.setting, "values": np.array(run.values, float), "sum_rate": run.design_rate}
        values |= {"snr_db": run.points[0].design_snr_db, "peak_energy_efficiency": run.peak_efficiency}
    else:
        values = {name: getattr(run, name) for name in ("snr_db", "sum_rate", "transmit_power_dbm", "gap")}
        values |= {"energy_efficiency": run.efficiency, "analytical_gap": run.analytical_gap}
        values["gap_bound"] = None if run.gap_bound is None else run.gap_bound[:, None]

    variables: Row = {"format_version": FORMAT_VERSION, "methods": np.array(run.methods, object)[:, None]}
    for name, value in values.items():
        if isinstance(value, Estimate):
            variables |= {name: value.mean, f"{name}_ci95": value.ci95}
        elif value is not None:
            variables[name] = value
    with atomic_path(folder / "curves.mat") as partial, partial.open("wb") as file:
        savemat(file, variables)


def _summary_rows(results: Findings) -> list[Row]:
    estimates = {
        "sum_rate": results.design_rate,
        "percent_of_reference": results.share,
        "db_behind_reference": results.db_behind,
        "percent_of_optimum": results.of_optimum,
        "peak_energy_efficiency": results.peak_efficiency,
    }
    rows = []
    for index, method in enumerate(results.methods):
        row: Row = {"method": method, "snr_db": results.design_snr_db, "reference": results.reference}
        for name, estimate in estimates.items():
            if estimate is not None and index < len(estimate.mean):
                row |= {name: estimate.mean[index], f"{name}_ci95": estimate.ci95[index]}
        rows.append(row | {"ms_per_channel": results.ms_per_channel[index]})
    return rows


def _curve_rows(methods: Sequence[str], axis: str, points: Sequence[float], curves: Estimate) -> list[Row]:
    return [
        {"method": method, axis: point, "mean": curves.mean[row, column], "ci95": curves.ci95[row, column]}
        for row, method in enumerate(methods)
        for column, point in enumerate(points)
    ]


def _write_csv(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(rows[0])
    writer.writerows(_fields(row.get(name, math.nan) for name in rows[0]) for row in rows)
    write_text(path, text.getvalue())


def _fields(values: Iterable[Any]) -> list[str]:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe comes first."""
    return [
        "'" * value.startswith(("=", "+", "-", "@")) + value if isinstance(value, str) else f"{value:z.12g}"
        for value in values
    ]
