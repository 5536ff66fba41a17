"""From a user's file, or data in memory, to its source of channels."""

import hashlib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from beamsel.channels.sources.array_source import ArraySource, array_source
from beamsel.channels.sources.inspection import inspect
from beamsel.channels.sources.settings import IN_MEMORY, ChannelFile
from beamsel.channels.sources.source import ChannelSource
from beamsel.channels.sources.stored_array import refuse_rays, stored_array
from beamsel.channels.sources.table_source import table_source
from beamsel.errors import InputError
from beamsel.io.columns import quantity_of
from beamsel.io.contents import Contents, reading
from beamsel.io.csv_tables import as_rows, read_csv_table, table_of_rows
from beamsel.io.dataset import require_known_version
from beamsel.io.deepmimo import USERS_FILE, is_deepmimo, read_deepmimo
from beamsel.io.folders import read_folder
from beamsel.io.formats import existing_path, read_contents
from beamsel.io.memory import arrays_hash, read_memory
from beamsel.io.tables import holds_table, stored_table
from beamsel.streams import Split


def open_file(file: ChannelFile, given: Mapping[str, Any], seed: int, stream: Split) -> ChannelSource:
    if file.in_memory:
        return _open_memory(file, given, seed, stream)
    if file.channels == IN_MEMORY:
        raise InputError("that run's channels were data in memory; pass them again from Python, as channels=")
    path = existing_path(file.channels)
    if path.is_dir() and is_deepmimo(path):
        file.refuse(("axes", "encoding", "gain_unit"), f"{path} is a DeepMIMO scenario")
        link = file.deepmimo_link or file.transmitter
        return table_source(*read_deepmimo(path, link), file, given, seed, stream)
    file.refuse(("deepmimo_link",), f"{path} is not a DeepMIMO folder")
    if USERS_FILE.fullmatch(path.name) and file.variable is None:
        raise InputError(f"{path} is one file of a DeepMIMO v3 scenario; give its folder, {path.parent}")
    contents, files = read_folder(path) if path.is_dir() else (read_contents(path), (path,))
    if contents is None:
        file.refuse(("axes",), f"{path} is a CSV file")
        table = read_csv_table(path, file.encoding, file.transmitter, file.gain_unit)
        return table_source(table, files, file, given, seed, stream)
    file.refuse(("encoding",), f"{path} is not a CSV file")
    return _open_contents(contents, path, files, file, given, seed, stream)


def _open_memory(file: ChannelFile, given: Mapping[str, Any], seed: int, stream: Split) -> ChannelSource:
    file.refuse(("deepmimo_link", "encoding"), "the channels are in memory")
    if (rows := _frame_rows(file.channels)) is not None:
        source = _open_rows(rows, Path(IN_MEMORY), (), file, given, seed, stream)
        source.memory_hash = hashlib.sha256(rows.encode()).hexdigest()
        return source
    contents = read_memory(file.channels)
    if not contents.arrays and not contents.cells:
        raise InputError(
            f"the channels are a {type(file.channels).__name__} with no numeric array; give the name of a "
            "file, an array or a tensor, or a dict of a path table's arrays"
        )
    if "" in contents.arrays and file.axes is None and len(contents.arrays[""].shape) == 4:
        # Laid out as every function of beamsel takes and gives its channels.
        refuse_rays(contents.arrays[""], IN_MEMORY)
        file = replace(file, axes="S,K,N,U", domain=file.domain or "beam")
    source = _open_contents(contents, Path(IN_MEMORY), (), file, given, seed, stream)
    source.memory_hash = arrays_hash(
        source.array.variables if isinstance(source, ArraySource) else contents.arrays
    )
    return source


def _frame_rows(data: Any) -> str | None:
    """A pandas frame of paths, as CSV."""
    if not hasattr(data, "to_csv") or "delay" not in (quantity_of(str(name)) for name in data):
        return None
    return data.to_csv(index=any(data.index.names))


def _open_rows(
    rows: str,
    path: Path,
    files: tuple[Path, ...],
    file: ChannelFile,
    given: Mapping[str, Any],
    seed: int,
    stream: Split,
) -> ChannelSource:
    file.refuse(("axes",), f"{path} has a row for each path")
    table = table_of_rows(rows, path, file.transmitter, file.gain_unit)
    return table_source(table, files, file, given, seed, stream)


def _open_contents(
    contents: Contents,
    path: Path,
    files: tuple[Path, ...],
    file: ChannelFile,
    given: Mapping[str, Any],
    seed: int,
    stream: Split,
) -> ChannelSource:
    with reading(path):
        require_known_version(contents, path)
        is_table = file.variable is None and holds_table(contents, file.axes)
        rows = as_rows(contents) if is_table else None
        table = stored_table(contents, path, file.axes, file.gain_unit) if is_table and not rows else None
        array = None if is_table else stored_array(contents, path, file)
    if rows:
        return _open_rows(rows, path, files, file, given, seed, stream)
    if table:
        file.refuse(("transmitter",), f"{path} has no column of them (a number in --axes picks from an axis)")
        return table_source(table, files, file, given, seed, stream)
    assert array
    source = array_source(array, files, file, given, seed, stream)
    inspect(source)
    return source
