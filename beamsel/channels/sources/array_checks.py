"""What an array's first samples, or users from all over a pool, show before the run."""

import numpy as np
import torch

from beamsel.channels.sources import checks
from beamsel.channels.sources.array_source import ArraySource, in_steps
from beamsel.channels.sources.partition import part_rows
from beamsel.channels.sources.power import power_remark, power_warnings, without_peak
from beamsel.io.repeats import row_hashes
from beamsel.tensors import Channels

_INSPECTED_ENTRIES = 1 << 23  # the rest of a larger file is checked for NaNs as it is read


def check_array(source: ArraySource) -> None:
    """Add to the source's remarks and warnings. Reading also finds NaNs before any work."""
    name, letter = str(source.array), "S" if source.pool is None else "U"
    entries = source.entries_per(letter)
    most = max(_INSPECTED_ENTRIES // entries, 1)

    def some_rows(count: int) -> np.ndarray:
        if source.pool is not None:
            return source.pool.spread(min(count, most))
        return part_rows(np.arange(min(count, most, source.samples or 1)), source.part)

    levels, hashes = [], []
    for rows in in_steps(some_rows(most), entries):
        H, level_db = _at_unit_power(source.rows(letter, rows))
        levels.append(level_db.numpy().ravel())
        hashes.append(row_hashes(H.permute(0, 3, 1, 2).flatten(0, 1).numpy()))
    power_db = np.concatenate(levels)
    source.remarks.append(power_remark(power_db, source.normalize))
    if source.array.settings:  # beamsel wrote it
        return
    if source.normalize == "none":
        source.warnings += power_warnings(power_db, name)
    if source.pool is None:
        source.warnings += _lost_samples(np.concatenate(hashes).reshape(-1, source.system.users), name)

    H, level_db = _at_unit_power(source.rows(letter, some_rows(checks.INSPECTED_USERS)))
    if len(active := level_db.isfinite().nonzero()):
        # An odd step does not meet the same user of every sample.
        sample, user = active[:: len(active) // checks.INSPECTED_USERS | 1].T
        source.warnings += _misreadings(source, H[sample, :, :, user].permute(1, 2, 0)[None].contiguous(), H)


def _at_unit_power(stored: Channels) -> tuple[Channels, torch.Tensor]:
    """As complex64, and the power in dB that each user had."""
    H, peak = without_peak(stored)
    power = torch.view_as_real(H).square().sum(2).mean(1).sum(-1)
    H *= power.rsqrt().nan_to_num(posinf=0)[:, None, None]
    return H.to(torch.complex64), 10 * power.log10() + 20 * peak.log10()


def _lost_samples(user_hashes: np.ndarray, name: str) -> list[str]:
    hashes = np.sort(user_hashes)
    is_repeated = (hashes[:, 1:] == hashes[:, :-1]) & (hashes[:, 1:] != 0)  # 0 is the hash of zeros
    return [
        f"{count} of the first {len(hashes)} sample(s) of {name} have {fault}, so their zero-forcing rate "
        "is 0; remove those, or store one pool of users, from which --users draws only usable ones"
        for fault, found in {"a user that is all zero": hashes == 0, "one user twice": is_repeated}.items()
        if (count := found.any(axis=1).sum())
    ]


def _misreadings(source: ArraySource, few: Channels, samples: Channels) -> list[str]:
    array, name, grid = source.array, str(source.array), source.system.grid
    remedy = "check --axes, and take away any offset, such as the 0.5 in CsiNet's files"
    if alike := checks.alike_warnings(samples if samples.shape[3] > 1 else few, name, remedy):
        return alike  # the other signs would only follow from it
    H = source.beams(few)
    wrong_domain = checks.domain_warnings(H, grid, array.domain, name)
    warnings = checks.band_warnings(H, name) if "K" in array.layout.names else []
    if array.domain == "antenna" and not wrong_domain:
        warnings += checks.array_warnings(few, grid, name)
    return warnings + wrong_domain
