"""The numbers behind the tables and figures, as CSV files and as one MATLAB file."""

import csv
import io
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import savemat

from beamsel.report.frames import TABLES, Row, rows
from beamsel.storage import atomic_path, write_text
from beamsel.summary import FORMAT_VERSION, Estimate, Summary, Sweep, point_name


def write_csv_files(folder: Path, run: Summary | Sweep) -> None:
    if isinstance(run, Summary):
        for name in TABLES:
            _write_csv(folder / f"{name}.csv", rows(run, name))
        return
    _write_csv(folder / "sweep.csv", rows(run, "summary"))
    for value, point in zip(run.values, run.points, strict=True):
        write_csv_files(folder / point_name(run.setting, value), point)


def write_mat_file(folder: Path, run: Summary | Sweep) -> None:
    """Curves are matrices with a row per method; `methods` is a cell array."""
    values: dict[str, Any]
    if isinstance(run, Sweep):
        points = np.array(run.values, object if isinstance(run.values[0], str) else float)
        values = {"setting": run.setting, "values": points, "sum_rate": run.design_rate, "nmse": run.nmse}
        values |= {"snr_db": run.points[0].design_snr_db, "peak_energy_efficiency": run.peak_efficiency}
    else:
        values = {name: getattr(run, name) for name in ("snr_db", "sum_rate", "transmit_power_dbm", "gap")}
        values |= {
            "energy_efficiency": run.efficiency,
            "analytical_gap": run.analytical_gap,
            "nmse": run.nmse,
        }
        values["gap_bound"] = None if run.gap_bound is None else run.gap_bound[:, None]

    variables = {"format_version": FORMAT_VERSION, "methods": np.array(run.methods, object)[:, None]}
    for name, value in values.items():
        if isinstance(value, Estimate):
            variables |= {name: value.mean, f"{name}_ci95": value.ci95}
        elif value is not None:
            variables[name] = value
    with atomic_path(folder / "curves.mat") as partial, partial.open("wb") as file:
        savemat(file, variables)


def _write_csv(path: Path, table: list[Row]) -> None:
    columns, text = list(dict.fromkeys(column for row in table for column in row)), io.StringIO()
    writer = csv.DictWriter(text, columns, restval="nan", lineterminator="\n")
    writer.writeheader()
    writer.writerows({column: _cell(value) for column, value in row.items()} for row in table)
    write_text(path, text.getvalue())


def _cell(value: Any) -> str:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe comes first."""
    if isinstance(value, str):
        return "'" + value if value.startswith(("=", "+", "-", "@")) else value
    return f"{value:z.12g}"
