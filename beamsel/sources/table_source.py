"""Endless channels from a path table: each sample is a draw of different users."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch

from beamsel.channels.paths import table_channels
from beamsel.errors import InputError
from beamsel.path_table import PathTable
from beamsel.sources.partition import draw_users, part_rows, part_size, require_pool
from beamsel.sources.power import power_warnings, require_single_precision
from beamsel.sources.settings import ARRAY_SETTINGS, TABLE_SETTINGS, ChannelFile, Normalize, Part
from beamsel.sources.source import MODEL_FIELDS, ChannelSource, resolve_system, unused_setting_warnings
from beamsel.streams import Split
from beamsel.tensors import Channels


@dataclass(kw_only=True, eq=False)
class TableSource(ChannelSource):
    table: PathTable
    pool: np.ndarray  # the rows of the table to draw from
    file: ChannelFile
    normalize: Normalize
    part: Part

    def _channels(self, start: int, stop: int, device: torch.device | str) -> Channels:
        users = self.pool[draw_users(len(self.pool), self.system.users, self.seed, self.stream, start, stop)]
        orientation = self.file.array_azimuth_deg, self.file.array_roll_deg
        return table_channels(self.table, users, self.system, self.normalize, *orientation, 0, device)

    def _identity(self) -> list[Any]:
        return [self.normalize, self.part, *(getattr(self.file, name) for name in TABLE_SETTINGS)]


def table_source(
    table: PathTable,
    files: tuple[Path, ...],
    file: ChannelFile,
    given: Mapping[str, Any],
    seed: int,
    stream: Split,
) -> TableSource:
    name, part, normalize = file.name, file.split or "all", file.normalize or "user"
    file.refuse(ARRAY_SETTINGS, f"{name} is a path table")
    stored = {} if table.carrier_hz is None else {"carrier_ghz": table.carrier_hz / 1e9}
    system = resolve_system(given, stored, name)
    warnings = unused_setting_warnings(system, MODEL_FIELDS, name)
    if not stored and "carrier_ghz" not in given:
        warnings.append(f"{name} states no carrier, so {system.carrier_ghz:g} GHz is used; set --carrier-ghz")

    has_path = np.count_nonzero(table.gain, axis=1) > 0
    table = table.within_sector(file.array_azimuth_deg, file.sector_deg)
    usable = np.count_nonzero(table.gain, axis=1) > 0
    total = len(usable)
    if has_path.any() and not usable.any():
        raise InputError(
            f"no path of {name} is in the sector; widen --sector-deg or turn --array-azimuth-deg"
        )
    if not usable.any():
        raise InputError(f"none of the {total} users of {name} has a path; give a table with non-zero gains")
    for left_out, reason in ((~has_path, "no path"), (has_path & ~usable, "no path within --sector-deg")):
        if left_out.any():
            warnings.append(f"{left_out.sum()} of the {total} users of {name} have {reason} and are left out")

    # Parts go by the file's rows, so that they stay the same whatever the sector.
    rows = part_rows(np.arange(part_size(total, part)), part)
    pool = rows[usable[rows]]
    require_pool(len(pool), system.users, part, name)
    if normalize == "none":
        amplitude = np.abs(table.gain[pool])
        require_single_precision(amplitude.max(axis=1), name)
        warnings += power_warnings(10 * np.log10(np.square(amplitude).sum(axis=1)), name)

    within = "" if part == "all" else f" in its {part} part"
    remark = (
        f"{name}: each sample draws {system.users} of {len(pool)} users{within}; normalize is {normalize}"
    )
    return TableSource(
        system=system,
        seed=seed,
        stream=stream,
        name=name,
        files=files,
        remarks=[remark],
        warnings=warnings,
        table=table,
        pool=pool,
        file=file,
        normalize=normalize,
        part=part,
    )
