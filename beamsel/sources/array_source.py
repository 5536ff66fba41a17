"""Channels from a stored array: its own samples, or draws from its pool of users."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from beamsel.channels.lens import apply_lens
from beamsel.channels.paths import scaled
from beamsel.errors import InputError, require_integer
from beamsel.sources.partition import draw_users, part_rows, part_size, require_pool
from beamsel.sources.power import power_warnings, require_single_precision
from beamsel.sources.settings import TABLE_SETTINGS, ChannelFile, Normalize, Part
from beamsel.sources.source import (
    BAND_FIELDS,
    MODEL_FIELDS,
    ChannelSource,
    resolve_system,
    unused_setting_warnings,
)
from beamsel.sources.stored_array import StoredArray
from beamsel.streams import Split
from beamsel.system import MAX_ENTRIES_PER_SAMPLE
from beamsel.tensors import Channels

_READ_ENTRIES = 1 << 22  # at a time
_INSPECTED_ENTRIES = 1 << 23  # on opening; the rest of a larger file is checked as it is read


@dataclass(kw_only=True, eq=False)
class ArraySource(ChannelSource):
    array: StoredArray
    pool: int | None  # the number of users to draw from, or None if the file's samples are used
    normalize: Normalize
    part: Part

    def read(self, start: int, stop: int, dtype: torch.dtype) -> Channels:
        """As `batch`, on the CPU and in either precision."""
        shape = self.system.subcarriers, self.system.antennas, self.system.users
        H = torch.empty(stop - start, *shape, dtype=dtype)
        step = max(_READ_ENTRIES // (shape[0] * shape[1] * shape[2]), 1)
        for first in range(start, stop, step):
            last = min(first + step, stop)
            H[first - start : last - start] = self._prepared(self._stored(first, last), dtype)
        return H

    def _channels(self, start: int, stop: int, device: torch.device | str) -> Channels:
        return self.read(start, stop, torch.complex64).to(device)

    def _stored(self, start: int, stop: int) -> Channels:
        if self.pool is None:
            return self.array.rows("S", part_rows(np.arange(start, stop), self.part))
        drawn = draw_users(self.pool, self.system.users, self.seed, self.stream, start, stop)
        rows, position = np.unique(part_rows(drawn, self.part), return_inverse=True)
        users = self.array.rows("U", rows)[0]
        return users[:, :, torch.from_numpy(position.reshape(drawn.shape))].permute(2, 0, 1, 3).contiguous()

    def _prepared(self, H: Channels, dtype: torch.dtype) -> Channels:
        if self.normalize != "none":
            H = scaled(*_without_peak(H), self.normalize)
        elif H.dtype != dtype:
            require_single_precision(_peak(H).numpy(), str(self.array))
        return apply_lens(H, self.system.grid) if self.array.domain == "antenna" else H

    def _identity(self) -> list[Any]:
        array = self.array
        return [array.name, array.layout.letters, array.domain, self.normalize, self.part]


def array_source(
    array: StoredArray, file: ChannelFile, given: Mapping[str, Any], seed: int, stream: Split
) -> ArraySource:
    name, part, normalize = str(array), file.split or "all", file.normalize or "none"
    file.refuse(TABLE_SETTINGS, f"{name} is an array, not a path table")
    samples, subcarriers, antennas, stored_users = (array.layout.size(letter) for letter in "SKNU")
    users = given.get("users", stored_users)
    require_integer("users", users)
    pooled = samples == 1 and users < stored_users
    if subcarriers * antennas * (users if pooled else stored_users) > MAX_ENTRIES_PER_SAMPLE:
        raise InputError(
            f"{name} is {array.variable}, so a sample is above the limit of {MAX_ENTRIES_PER_SAMPLE:,} "
            "entries; check --axes, or draw fewer users from a pool with --users"
        )

    shaping = BAND_FIELDS + MODEL_FIELDS
    fixed = {setting: value for setting, value in array.settings.items() if setting in shaping}
    fixed |= {"subcarriers": subcarriers, "antennas": antennas, "users": users if pooled else stored_users}
    defaults = {setting: value for setting, value in array.settings.items() if setting not in fixed}
    system = resolve_system({**defaults, **given}, fixed, name)

    count = part_size(stored_users if pooled else samples, part)
    within = "" if part == "all" else f" in its {part} part"
    if pooled:
        require_pool(count, users, part, name)
        extent = f"each sample draws {users} of {count} users{within}"
    elif count == 0:
        raise InputError(
            f"{name} has {samples} sample(s), which leaves none{within}; "
            "use 10 samples or more, draw from a pool with --users, or give --split all"
        )
    else:
        extent = f"{count} sample(s){within} of {users} users"
    remark = (
        f"{name}: {extent}, {subcarriers} subcarrier(s), {antennas} {array.domain}s; normalize is {normalize}"
    )

    warnings = [] if array.settings else unused_setting_warnings(system, shaping, name)
    if not array.variable.is_complex and "C" not in array.layout.letters:
        warnings.append(
            f"{name} is real; for an imaginary part, give --variable REAL,IMAG or name an axis C in --axes"
        )
    power_db = _inspect(array, "U" if pooled else "S", count, part)
    if normalize == "none":
        warnings += power_warnings(power_db, name)
    return ArraySource(
        system=system,
        seed=seed,
        stream=stream,
        samples=None if pooled else count,
        name=file.name,
        files=(array.path,),
        remarks=[remark],
        warnings=warnings,
        array=array,
        pool=count if pooled else None,
        normalize=normalize,
        part=part,
    )


def _inspect(array: StoredArray, letter: str, count: int, part: Part) -> np.ndarray:
    """Each user's band-mean power in dB over the first rows. Reading them also finds NaNs before any work."""
    size = array.layout.size
    row_entries = size("K") * size("N") * (size("U") if letter == "S" else 1)
    count = min(count, max(_INSPECTED_ENTRIES // row_entries, 1))
    step = max(_READ_ENTRIES // row_entries, 1)
    levels = []
    for first in range(0, count, step):
        H, peak = _without_peak(
            array.rows(letter, part_rows(np.arange(first, min(first + step, count)), part))
        )
        power = torch.view_as_real(H).square().sum(2).mean(1).sum(-1)
        levels.append((10 * power.log10() + 20 * peak.log10()).flatten())
    return torch.cat(levels).numpy()


def _peak(H: Channels) -> torch.Tensor:
    """Each user's largest real or imaginary part, float64 [S, U]."""
    return torch.view_as_real(H).flatten(1, 2).abs().amax(1).amax(-1).double()


def _without_peak(H: Channels) -> tuple[Channels, torch.Tensor]:
    """H with every user brought near 1, so that its squares cannot underflow, and the factor taken out."""
    peak, parts = _peak(H), torch.view_as_real(H)
    divisor = torch.where(peak > 0, peak, 1).to(parts.dtype)
    return torch.view_as_complex(parts / divisor[:, None, None, :, None]), peak
