"""The papers that can be reproduced. Imports no torch, so `--help` and name checks answer at once."""

import os
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from beamsel.errors import InputError, require_integer
from beamsel.reproduce.reproduction import Reproduction, check_folder


class Paper(NamedTuple):
    summary: str
    samples: int


PAPERS = {
    "feng2020": Paper("Feng, Shen and An: sum-rate, energy efficiency and the gap to fully digital", 1000),
    "gao2017": Paper("Gao et al., IEEE TWC 16(9): Figs. 6, 8 and 9, OMP and support detection", 300),
}


def reproduce(
    name: str,
    *,
    samples: int | None = None,
    seed: int = 0,
    device: Any = "auto",
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    quiet: bool = False,
) -> Reproduction:
    """Run a paper's studies at its settings. Nothing is written unless `out` is given.

    Args:
        name: feng2020 or gao2017.
        samples: Channels for each curve; by default 1000 for feng2020 and 300 for gao2017.
        seed: Seed of the channels and their measurement.
        device: auto, cpu, cuda or cuda:N.
        out: Folder for the figures and the table.
        overwrite: Replace a reproduction that is already in that folder.
        quiet: Show no progress.
    """
    if not isinstance(name, str) or name not in PAPERS:
        raise InputError(f"there is no paper {name!r} to reproduce; give one of {', '.join(PAPERS)}")
    samples = PAPERS[name].samples if samples is None else samples
    require_integer("samples", samples)
    if out is not None:
        check_folder(Path(out).expanduser(), overwrite)
    paper = import_module(f"beamsel.reproduce.{name}")
    reproduction: Reproduction = paper.run(samples=samples, seed=seed, device=device, quiet=quiet)
    if out is not None:
        reproduction.save(out, overwrite)
    return reproduction
