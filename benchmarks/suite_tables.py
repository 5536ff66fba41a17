"""Makes the leaderboard's path tables of test users and of training users, where they are missing.

python -m benchmarks.suite_tables

The traced ones are cut from the reference data in ../shared/data. Those of TR 38.901 need the `3gpp` extra.
"""

import shutil
from collections.abc import Callable, Collection
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch

from beamsel.channels.models.draws import Draws
from beamsel.channels.sources.shipped import NAMED
from beamsel.storage import atomic_path
from beamsel.streams import Split
from beamsel.suite import cases
from beamsel.system import System
from benchmarks.harness import MUNICH, ROOT

REFERENCE_DATA = ROOT.parent / "shared/data"
DROP_SEED = 7100
PATH_COLUMNS = ("gain", "delay_s", "aod_azimuth_rad", "aod_zenith_rad")

Columns = dict[str, Any]


def some_users(file: Path, digits: Collection[int]) -> Columns:
    """The users whose row number ends in one of these digits."""
    with np.load(file) as table:
        is_kept = np.isin(np.arange(len(table["gain"])) % 10, list(digits))
        columns = {name: table[name][is_kept] for name in PATH_COLUMNS}
        return columns | {name: table[name] for name in ("carrier_hz", "time_s") if name in table}


def drawn_users(model: str, split: Split, drops: int) -> Columns:
    """The 8 users of each of so many drops of a model of TR 38.901."""
    from beamsel.channels.models.tr38901 import draw_paths

    system = System(channel_model=model)
    paths = draw_paths(Draws(system, DROP_SEED, split, 0, drops))
    assert paths.row_sine is not None
    zenith = paths.row_sine.acos()
    columns = {
        "gain": paths.gain.to(torch.complex64),
        "delay_s": paths.delay.float(),
        "aod_azimuth_rad": (paths.column_sine / zenith.sin()).clamp(-1, 1).asin().float(),
        "aod_zenith_rad": zenith.float(),
    }
    by_user = {name: values.mT.flatten(0, 1).numpy() for name, values in columns.items()}
    return by_user | {"carrier_hz": system.carrier_ghz * 1e9}


def main() -> None:
    # Rows that end in 8 are the validation part, on which built-in methods were tuned. No case has those.
    more = partial(some_users, REFERENCE_DATA / "munich_more_paths.npz")
    tracks = partial(some_users, REFERENCE_DATA / "munich_tracks.npz")
    tables: dict[Path, Callable[[], Columns]] = {
        cases.MUNICH.path: partial(some_users, MUNICH, [9]),
        cases.UMI.path: partial(drawn_users, "umi", "test", 24),
        cases.UMA.path: partial(drawn_users, "uma", "test", 24),
        ROOT / NAMED["umi"]: partial(drawn_users, "umi", "train", 50),
        cases.PROBED.path: partial(more, [9]),
        cases.REPORTING.path: partial(more, [7]),
        ROOT / NAMED["munich-more"]: partial(more, [0, 1, 2, 3, 4, 5, 6, 8]),
        cases.MOVING.path: partial(tracks, [5, 7, 9]),
        ROOT / NAMED["munich-tracks"]: partial(tracks, [0, 1, 2, 3, 4, 6, 8]),
    }
    for path, columns in tables.items():
        if not path.exists():
            with atomic_path(path) as unfinished:
                np.savez_compressed(unfinished, **columns())
    if not cases.ETOILE.path.exists():
        # Byte for byte, so that weights which trained on the original are known by its hash.
        with atomic_path(cases.ETOILE.path) as unfinished:
            shutil.copyfile(REFERENCE_DATA / "etoile_paths.npz", unfinished)


if __name__ == "__main__":
    main()
