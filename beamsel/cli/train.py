"""`beamsel train`: check everything, claim a folder, train, and say how to use the result."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from beamsel.cli.parsing import Arguments, parse
from beamsel.errors import InputError, flag
from beamsel.learning.settings import SUMMARY_FILE, Launch, Training
from beamsel.runs import folders
from beamsel.runs.config import resolved_config
from beamsel.sources.settings import ChannelFile
from beamsel.storage import write_text
from beamsel.system import System

if TYPE_CHECKING:
    from beamsel.learning.weights import Weights

# Lightning starts the other DDP processes by running this command again; this tells them the folder.
_SHARED_FOLDER = "BEAMSEL_TRAIN_FOLDER"


def run(argv: Sequence[str]) -> None:
    arguments = parse("train", "Train the neural selector.", [Training, Launch, System, ChannelFile], argv)
    arguments = folders.with_resumed_settings(arguments, folders.TRAINING_ROOT)
    training, launch, file = arguments.build(Training), arguments.build(Launch), arguments.build(ChannelFile)
    _check_torchrun(launch)
    leads = int(os.environ.get("LOCAL_RANK", 0)) == 0
    if leads:
        folders.check_folder(launch.out, launch.resume)
    if launch.resume and launch.out and (launch.out / SUMMARY_FILE).exists():
        print(f"The run in {launch.out} is already finished.")
        print((launch.out / SUMMARY_FILE).read_text(encoding="utf-8"), end="")
        return

    # Imported late, so that --help and flag errors do not wait for torch, nor file errors for Lightning.
    from beamsel.learning.feeds import open_feed
    from beamsel.learning.labels import usable_cache
    from beamsel.runs.devices import resolve_device
    from beamsel.study.planning import source_notes, with_absolute_path

    device = resolve_device(launch.device)
    if device.type == "cuda":
        resolve_device(f"cuda:{launch.devices - 1}")
    training, start = _with_first_weights(training)
    given = arguments.given(System)
    feeds = open_feed(training, file, given, "train"), open_feed(training, file, given, "validation")
    source, cache = feeds[0].source, usable_cache(launch.cache)

    if leads:
        hashes = {"channels": source.file_hash, "init": start.sha256 if start else None}
        config = resolved_config(
            [training, launch, source.system, with_absolute_path(file)],
            {"device": device.type, "sha256": {name: value for name, value in hashes.items() if value}},
            omit=("out", "resume", "cache", "workers"),
        )
        folder = folders.claim_folder(launch.out, config, launch.resume, folders.TRAINING_ROOT)
        os.environ[_SHARED_FOLDER] = str(folder)
        for note in source_notes(source, arguments.values.get("samples")):
            print(note)
        print(f"Training in {folder}. To watch: tensorboard --logdir {folders.quoted(folder)}", flush=True)
    else:
        folder = launch.out or Path(os.environ[_SHARED_FOLDER])

    from beamsel.learning.fitting import fit

    try:
        best = fit(training, launch, feeds, start, device, folder, cache)
    except (KeyboardInterrupt, OSError) as error:
        unsaved = {name: arguments.values[name] for name in ("cache", "workers") if name in arguments.values}
        folders.add_resume_hint(error, "train", folder, _flags(unsaved))
        raise
    if leads:
        first = "" if best.first_score is None else f" (the first ones: {best.first_score:.1%})"
        summary = (
            f"The best weights reach {best.score:.1%} of greedy on the validation channels{first}. "
            f"Evaluate them:\n  {_evaluate_command(arguments, best.path)}\n"
        )
        write_text(folder / SUMMARY_FILE, summary)
        print(summary, end="")


def _check_torchrun(launch: Launch) -> None:
    if "TORCHELASTIC_RUN_ID" not in os.environ:
        return
    sizes = {int(os.environ[name]) for name in ("WORLD_SIZE", "LOCAL_WORLD_SIZE")}
    if launch.out is None or sizes != {launch.devices}:
        raise InputError(
            "under torchrun, use one machine, and give --out and --devices equal to its processes"
        )


def _with_first_weights(training: Training) -> tuple[Training, "Weights | None"]:
    """Also makes their path absolute, so that the saved config works from any folder."""
    from beamsel.learning.weights import load_weights

    if training.init is None:
        return training, None
    if training.init == "pretrained":
        return training, load_weights(None)
    path = Path(training.init).expanduser().absolute()
    return replace(training, init=str(path)), load_weights(path)


def _evaluate_command(arguments: Arguments, weights: Path) -> str:
    """For the system that was trained on, and for the part of a file that training left out."""
    settings = {"checkpoint": weights}
    for group in (System, ChannelFile):
        settings |= {
            name: value for name, value in arguments.given(group).items() if value != getattr(group, name)
        }
    held_out = ["--split test"] if "channels" in settings else []
    return " ".join([folders.command("evaluate"), "--methods greedy,nn", *_flags(settings), *held_out])


def _flags(settings: Mapping[str, object]) -> list[str]:
    return [f"{flag(name)} {folders.quoted(str(value))}" for name, value in settings.items()]
