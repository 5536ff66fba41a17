"""From a user's file, or data in memory, to its source of channels."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from beamsel.errors import InputError
from beamsel.files.contents import Contents, reading
from beamsel.files.csv_tables import read_csv_table
from beamsel.files.dataset import require_known_version
from beamsel.files.deepmimo import read_deepmimo
from beamsel.files.formats import existing_path, read_contents
from beamsel.files.memory import contents_hash, read_memory
from beamsel.files.tables import holds_table, stored_table
from beamsel.sources.array_source import array_source
from beamsel.sources.settings import IN_MEMORY, ChannelFile
from beamsel.sources.source import ChannelSource
from beamsel.sources.stored_array import stored_array
from beamsel.sources.table_source import table_source
from beamsel.streams import Split


def open_file(file: ChannelFile, given: Mapping[str, Any], seed: int, stream: Split) -> ChannelSource:
    if file.in_memory:
        return _open_memory(file, given, seed, stream)
    if file.channels == IN_MEMORY:
        raise InputError("that run's channels were data in memory; pass them again from Python, as channels=")
    path = existing_path(file.channels)
    if path.is_dir():
        return table_source(*read_deepmimo(path, file.deepmimo_link), file, given, seed, stream)
    file.refuse(("deepmimo_link",), f"{path} is not a DeepMIMO folder")
    contents = read_contents(path)
    if contents is None:
        return table_source(read_csv_table(path, file.encoding), (path,), file, given, seed, stream)
    file.refuse(("encoding",), f"{path} is not a CSV file")
    return _open_contents(contents, path, file, given, seed, stream)


def _open_memory(file: ChannelFile, given: Mapping[str, Any], seed: int, stream: Split) -> ChannelSource:
    file.refuse(("deepmimo_link", "encoding"), "the channels are in memory")
    contents = read_memory(file.channels)
    if "" in contents.arrays and file.axes is None and len(contents.arrays[""].shape) == 4:
        # Laid out as every function of beamsel takes and gives its channels.
        file = replace(file, axes="S,K,N,U", domain=file.domain or "beam")
    source = _open_contents(contents, Path(IN_MEMORY), file, given, seed, stream)
    source.files, source.memory_hash = (), contents_hash(contents)
    return source


def _open_contents(
    contents: Contents, path: Path, file: ChannelFile, given: Mapping[str, Any], seed: int, stream: Split
) -> ChannelSource:
    with reading(path):
        require_known_version(contents, path)
        table = stored_table(contents, path) if file.variable is None and holds_table(contents) else None
        array = None if table else stored_array(contents, path, file)
    if table:
        return table_source(table, (path,), file, given, seed, stream)
    assert array
    return array_source(array, file, given, seed, stream)
