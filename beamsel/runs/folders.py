"""The output folder: choosing it, keeping other runs safe, and finding a run to resume."""

import itertools
import os
import shlex
import subprocess
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

from beamsel import __version__
from beamsel.cli.parsing import Arguments
from beamsel.errors import InputError
from beamsel.learning.settings import BEST_FILE, LAST_FILE, SUMMARY_FILE
from beamsel.runs.config import PROVENANCE, read_saved_config, save_config

CONFIG_FILE = "config.yaml"
REPORT_FILE = "report.html"
RESULTS_ROOT, TRAINING_ROOT = Path("results"), Path("runs")
# All that a run may write. A folder with other things in it, such as the run's log, is fine.
_WRITTEN = (
    *(CONFIG_FILE, REPORT_FILE, "results.npz", "samples.npz", "curves.mat", "table.tex", "parts"),
    *("summary", "sum_rate", "energy_efficiency", "gap", "optimum", "rate_vs_time", "squint", "sweep"),
    *("tensorboard", BEST_FILE, LAST_FILE, SUMMARY_FILE),
)


def with_resumed_settings(arguments: Arguments, root: Path) -> Arguments:
    """A resumed run keeps its folder and its settings, so they need not be typed again."""
    if not arguments.values.get("resume"):
        return arguments
    out = arguments.values.get("out") or _latest_unfinished(root)
    arguments = replace(arguments, values={**arguments.values, "out": out})
    if (out / CONFIG_FILE).exists():
        return arguments.over(out / CONFIG_FILE)
    # A job script may always pass --resume, but with no settings the folder's name must be a slip.
    if arguments.values.keys() <= {"resume", "out", "cache", "workers"}:
        raise InputError(
            f"there is no run to resume in {out}; check the folder's name, or leave --resume out"
        )
    print(f"Warning: there is no run to resume in {out}, so a new one starts.", file=sys.stderr)
    return arguments


def _latest_unfinished(root: Path) -> Path:
    configs = root.glob(f"*/{CONFIG_FILE}")
    unfinished = [
        config
        for config in configs
        if not any(config.with_name(name).exists() for name in (REPORT_FILE, SUMMARY_FILE))
    ]
    if not unfinished:
        raise InputError(f"there is no unfinished run under {root}/; name its folder with --out")
    return max(unfinished, key=lambda config: config.stat().st_mtime_ns).parent


def check_folder(folder: Path | None, resume: bool) -> None:
    """Refuse a folder in which the run would replace something."""
    if folder is None or not folder.exists() or (resume and (folder / CONFIG_FILE).exists()):
        return
    if not folder.is_dir():
        raise InputError(f"--out {folder} is a file; give a folder")
    if taken := sorted(entry.name for entry in folder.iterdir() if _is_written(entry)):
        remedy = ", or add --resume to continue it" if CONFIG_FILE in taken else ""
        raise InputError(
            f"{folder} already holds another run ({taken[0]}); give a new folder to --out{remedy}"
        )


def claim_folder(folder: Path | None, config: Mapping[str, Any], resume: bool, root: Path) -> Path:
    """Start a run in `folder` or in a new one, or make sure that the run already there is this one."""
    check_folder(folder, resume)
    folder = folder or _new_folder(root)
    if (folder / CONFIG_FILE).exists():
        _check_same_run(folder, config)
        for leftover in folder.rglob(".partial-*"):  # from a kill in the middle of a write
            leftover.unlink(missing_ok=True)
    else:
        save_config(folder / CONFIG_FILE, config)
    return folder


def quoted(path: Path | str) -> str:
    """A path as it must be typed in a command."""
    return subprocess.list2cmdline([str(path)]) if os.name == "nt" else shlex.quote(str(path))


def command(name: str) -> str:
    """A beamsel command, in the form that started this one: a script of the checkout, or installed."""
    script = Path(sys.argv[0])
    if script.name in ("train.py", "evaluate.py"):
        return f"python {quoted(script.with_name(f'{name}.py'))}"
    return f"beamsel {name}"


def add_resume_hint(error: BaseException, name: str, folder: Path, flags: Sequence[str] = ()) -> None:
    error.add_note(" ".join([f"continue with: {command(name)} --resume --out {quoted(folder)}", *flags]))


def _is_written(entry: Path) -> bool:
    is_output = entry.suffix in (".csv", ".png", ".pdf", ".json") and entry.stem in _WRITTEN
    is_sweep_point = "=" in entry.name and (entry / CONFIG_FILE).exists()
    return entry.name in _WRITTEN or is_output or is_sweep_point


def _new_folder(root: Path) -> Path:
    stamp = datetime.now().strftime("%Y-%m-%d_%H-%M-%S")
    for count in itertools.count(1):
        folder = root / (stamp if count == 1 else f"{stamp}_{count}")
        if not folder.exists():
            try:
                folder.mkdir(parents=True)
                break
            except FileExistsError:  # another run may have started in the same instant
                if not folder.exists():
                    raise
    return folder


def _check_same_run(folder: Path, config: Mapping[str, Any]) -> None:
    saved = read_saved_config(folder / CONFIG_FILE)
    if PROVENANCE not in saved:
        raise InputError(f"{folder / CONFIG_FILE} was not saved by a run; give a new folder to --out")
    before, now = dict(_decisive(saved)), dict(_decisive(config))
    for name in before | now:
        if before.get(name) != now.get(name):
            raise InputError(
                f"cannot resume {folder}: its {name} was {before.get(name)} and is now {now.get(name)}; "
                "put that back, or start afresh in another --out"
            )
    if (started_by := saved[PROVENANCE].get("versions", {}).get("beamsel")) != __version__:
        print(
            f"Warning: beamsel {started_by} started this run and {__version__} continues it, "
            "so its numbers may differ from an unbroken run's.",
            file=sys.stderr,
        )


def _decisive(config: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """What the numbers depend on. `auto` and `cpu` may be one device, so the device's type counts."""
    yield from ((name, value) for name, value in config.items() if name not in (PROVENANCE, "device"))
    provenance = config[PROVENANCE]
    yield "device", provenance.get("device")
    yield from ((f"hash of {name}", digest) for name, digest in provenance.get("sha256", {}).items())
