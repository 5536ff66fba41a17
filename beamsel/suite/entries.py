"""An entry: one method's beams for the cases, and its file.

The file holds `suite`, `index_base` and a matrix `beams_CASE` for each case that is entered, with a first
axis if there are several seeds. It may add `label` and `parameters`. For each case it may add any of
`FIGURES`, as in `mflop_CASE`, the text `pipeline_CASE`, and `reason_CASE` for a blank.
"""

import io
import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from beamsel.errors import InputError
from beamsel.io.contents import Contents, reading
from beamsel.io.formats import existing_path, read_contents
from beamsel.io.selection_forms import read_selection
from beamsel.io.selections import stored_selection
from beamsel.methods.naming import split_label
from beamsel.storage import write_bytes
from beamsel.suite.cases import CASES, FOLDER, SAMPLES, VERSION
from beamsel.system import System
from beamsel.tensors import as_tensor, first_fault

SHIPPED = FOLDER / f"v{VERSION}" / "entries"
FIGURES = (
    "time",  # as it ran, without an estimate that it was given, over that of greedy as it ran
    "torch_time",  # of the whole pipeline without beamsel's kernels, over that of greedy without them
    "compiled_time",  # the same with the kernels, if the pipeline uses any
    "mflop",  # of the whole pipeline, for one channel
    "best_estimator_rate",  # its mean sum-rate if the best built-in estimator replaces the default one
)


@dataclass
class Entry:
    """One method's beams for the cases. Each dict has the names of cases as its keys."""

    label: str
    parameters: int = 0  # learned ones; the most that any case used
    beams: dict[str, np.ndarray] = field(default_factory=dict)  # [seed, sample, rf_chain], counted from 0
    figures: dict[str, dict[str, float]] = field(default_factory=dict)  # those of FIGURES that are known
    pipelines: dict[str, str] = field(default_factory=dict)  # the stages that ran, if it has its own
    reasons: dict[str, str] = field(default_factory=dict)  # why there are no beams
    suite: int = VERSION  # the version that it was made for

    def has_entered(self, case: str) -> bool:
        return case in self.beams or case in self.reasons


def variable(kind: str, case: str) -> str:
    """A name that MATLAB accepts."""
    return f"{kind}_{case.replace('-', '_')}"


def write_entry(entry: Entry, path: Path) -> None:
    variables: dict[str, Any] = {"suite": entry.suite, "index_base": 0, "label": entry.label}
    if entry.parameters:
        variables["parameters"] = entry.parameters
    beams = {case: rows.squeeze().astype(np.uint8) for case, rows in entry.beams.items()}
    for kind, by_case in (("beams", beams), ("pipeline", entry.pipelines), ("reason", entry.reasons)):
        variables |= {variable(kind, case): by_case[case] for case in by_case}
    for case, figures in entry.figures.items():
        variables |= {variable(kind, case): figure for kind, figure in figures.items()}
    content = io.BytesIO()
    np.savez_compressed(content, **variables)
    write_bytes(path, content.getvalue())


def shipped_entries() -> list[Entry]:
    return [read_entry(path) for path in sorted(SHIPPED.glob("*.npz"))]


def given_entries(files: Any) -> list[Entry]:
    """From one file, a list of them or a dict by label. Text is `[LABEL=]FILE`."""
    if isinstance(files, Mapping):
        return [read_entry(file, label) for label, file in files.items()]
    entries = []
    for file in files if isinstance(files, Iterable) and not isinstance(files, str) else [files]:
        if isinstance(file, str) and (split := split_label(file, str)).target != file:
            entries.append(read_entry(split.target, split.label))
        else:
            entries.append(read_entry(file))
    return entries


def read_entry(file: Any, label: str | None = None) -> Entry:
    if not isinstance(file, str | os.PathLike):
        raise InputError(f"an entry is of type {type(file).__name__}; give the name of its file")
    path = existing_path(os.fspath(file))
    owner = f"the entry {path}"
    contents = None if path.is_dir() else read_contents(path)
    if contents is None:
        raise InputError(f"{owner} is no file of named arrays; give a .mat, .npz or HDF5 file")
    with reading(path):
        suite = _suite(contents, owner)
        _check_names(contents, owner)
        base = _number(contents, "index_base", owner)
        parameters = _number(contents, "parameters", owner)
        entry = Entry(label or contents.texts.get("label", path.stem), int(parameters or 0), suite=suite)
        for case in CASES:
            if variable("beams", case) in contents.names:
                entry.beams[case] = _beams(contents, case, base, path)
            for kind in FIGURES:
                if (figure := _number(contents, variable(kind, case), owner)) is not None:
                    entry.figures.setdefault(case, {})[kind] = figure
            if pipeline := contents.texts.get(variable("pipeline", case)):
                entry.pipelines[case] = pipeline
            if reason := contents.texts.get(variable("reason", case)):
                entry.reasons[case] = reason
    return entry


def _suite(contents: Contents, owner: str) -> int:
    """The version that an entry was made for. A later version has all its cases, unchanged."""
    suite = _number(contents, "suite", owner)
    if suite is None:
        raise InputError(f"{owner} names no suite; save the variable suite of the exported cases with it")
    if suite not in range(1, VERSION + 1):
        raise InputError(
            f"{owner} is for version {suite:g} of the suite, and this beamsel knows versions 1 to {VERSION}; "
            "upgrade beamsel, or save the variable suite of the exported cases with it"
        )
    return int(suite)


def _check_names(contents: Contents, owner: str) -> None:
    known = [variable("beams", case) for case in CASES]
    remedy = f"save numeric matrices named {', '.join(known)}"
    for name in contents.names:
        if name.startswith("beams_") and (
            name not in known or name not in {*contents.arrays, *contents.cells, *contents.masks}
        ):
            raise InputError(f"{owner} has {name}, which is no case's matrix of beams; {remedy}")
    if not any(name.startswith(("beams_", "reason_")) for name in contents.names):
        raise InputError(f"{owner} has no beams; {remedy}")


def _number(contents: Contents, name: str, owner: str) -> float | None:
    if name not in contents.names:
        return None
    array = contents.arrays.get(name)
    if array is not None and math.prod(array.shape) == 1 and not array.is_complex:
        number = float(array.read().item())
        if 0 <= number < math.inf:
            return number
    raise InputError(f"{owner} has a {name} that is not one number of at least 0; correct it")


def _beams(contents: Contents, case: str, base: float | None, path: Path) -> np.ndarray:
    """One case's beams in any form of selection, as [seed, sample, rf_chain] and counted from 0."""
    name = variable("beams", case)
    owner = f"the entry {path}"
    system = System(**CASES[case].system)
    shape = SAMPLES, system.rf_chains
    values = stored_selection(contents, name, path)
    if values.shape[1:] in (shape, (SAMPLES, system.antennas)):  # the first axis has the seeds
        values = values.reshape(-1, values.shape[2])
    elif values.ndim == 2 and SAMPLES not in values.shape:
        values = values[:0]  # more rows than channels must not pass for seeds
    rows, is_numbered = read_selection(values, system.antennas, system.rf_chains, f"{owner}: {name}")
    if rows.ndim != 2 or rows.shape[1] != system.rf_chains or len(rows) % SAMPLES or not len(rows):
        raise InputError(
            f"{owner}: {name} is {contents.arrays.get(name, 'a cell array')}; "
            f"give {SAMPLES} rows, one a channel, of {system.rf_chains} beams"
        )
    if is_numbered and base not in (0, 1):
        raise InputError(f"{owner} needs the variable index_base: 0 or 1, the number of the first beam")
    low = int(base or 0) if is_numbered else 0
    if found := first_fault(as_tensor(rows, owner), low, system.antennas - 1 + low):
        raise InputError(f"{owner}: row {found[0] % SAMPLES + 1} of {name} has {found[1]}")
    return rows.astype(np.int64).reshape(-1, *shape) - low
