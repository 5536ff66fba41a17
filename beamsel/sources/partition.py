"""Which of a file's users or samples are used: fixed parts, and random draws of users."""

import numpy as np

from beamsel.errors import InputError
from beamsel.sources.settings import Part
from beamsel.streams import Split, uniforms

# Of every ten rows, the first row of a part and how many it takes. No seed is involved.
_SHARE = {"all": (0, 10), "train": (0, 8), "validation": (8, 1), "test": (9, 1)}


def part_size(rows: int, part: Part) -> int:
    first, share = _SHARE[part]
    return rows // 10 * share + min(max(rows % 10 - first, 0), share)


def part_rows(positions: np.ndarray, part: Part) -> np.ndarray:
    """The file's rows at these positions within a part."""
    first, share = _SHARE[part]
    return positions // share * 10 + first + positions % share


def require_pool(pool: int, users: int, part: Part, name: str) -> None:
    if pool < users:
        where = name if part == "all" else f"the {part} part of {name}"
        remedy = "" if part == "all" else ", use a larger file or give --split all"
        raise InputError(
            f"{where} has {pool} usable users, but a sample needs {users}; lower --users{remedy}"
        )


def draw_users(pool: int, users: int, seed: int, stream: Split, start: int, stop: int) -> np.ndarray:
    """For each sample, `users` different positions below `pool`, every order being as likely."""
    drawn = (uniforms(seed, stream, "users", start, stop, users) * (pool - np.arange(users))).astype(np.int64)
    for count in range(1, users):
        # The draw is a rank among the positions still free: step over the taken ones below it.
        free_below = np.sort(drawn[:, :count], axis=1) - np.arange(count)
        drawn[:, count] += (free_below <= drawn[:, count, None]).sum(axis=1)
    return drawn
