"""Weight files: tensors and primitive values only, so that loading one runs no code."""

import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from beamsel.errors import InputError
from beamsel.learning import own_model
from beamsel.learning.network import BeamNetwork, Learner
from beamsel.storage import atomic_path, file_sha256

FORMAT_VERSION = 1
KEY = "beamsel"  # a weight file and a Lightning checkpoint both keep the weights under this key
_REMEDY = "give the best.pt of a training run, or leave the flag out for the pretrained weights"


@dataclass(frozen=True)
class Weights:
    network: nn.Module
    path: Path
    sha256: str

    @property
    def trained_on(self) -> list[str]:
        """Hashes of the channel files that training read, and of their first samples."""
        return own_model.trained_on(self.network)


def pretrained_path() -> Path:
    package = Path(__file__).parents[1]
    installed = package / "checkpoints" / "pretrained.pt"
    return installed if installed.exists() else package.parent / "checkpoints" / "pretrained.pt"


def describe(learner: Learner, trained_on: list[str]) -> dict[str, Any]:
    own = learner.model if isinstance(learner, own_model.OwnLearner) else None
    state = (learner if own is None else own).state_dict()
    tensors = {name: value.cpu() if isinstance(value, Tensor) else value for name, value in state.items()}
    described = {"format_version": FORMAT_VERSION, "tensors": tensors, "trained_on": trained_on}
    return described if own is None else described | {"model": type(own).__name__}


def save_checkpoint(path: Path, contents: Mapping[str, Any]) -> None:
    # Through a file object, so that a full disk is an OSError and the bytes do not depend on the name.
    with atomic_path(path) as partial, partial.open("wb") as file:
        torch.save(dict(contents), file)


def read_checkpoint(path: Path, remedy: str = _REMEDY) -> dict[str, Any]:
    if not path.is_file():
        raise InputError(f"there is no checkpoint file {path}; {remedy}")
    try:
        # torch.load skips the archive's checksums, and would accept changed numbers.
        with zipfile.ZipFile(path) as archive:
            if archive.testzip() is not None:
                raise zipfile.BadZipFile
        contents = torch.load(path, map_location="cpu", weights_only=True)
        version = int(contents.get(KEY)["format_version"])
    except PermissionError:
        raise
    except Exception as error:  # a foreign or cut file can fail in any layer of zip and pickle
        raise InputError(f"{path} is damaged or is not a beamsel checkpoint; {remedy}") from error
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this beamsel reads up to {FORMAT_VERSION}; "
            "upgrade beamsel"
        )
    return contents


def load_weights(path: Path | None, model: nn.Module | None = None) -> Weights:
    """The weights at `path`, or the pretrained ones, ready for inference.

    They go into `model`, or else into our network on the CPU. A file never says what code to run.
    """
    path = pretrained_path() if path is None else path
    stored = read_checkpoint(path)[KEY]
    if model is None and "model" in stored:
        raise InputError(
            f"{path} holds the weights of your own model {stored['model']!r}; "
            f"name that too, as FILE.py:CLASS@{path} in --methods, or with --model in training"
        )
    with torch.device("meta"):  # draws no random numbers, so the caller's seed is left alone
        network = BeamNetwork() if model is None else model
    try:
        network.load_state_dict(stored["tensors"], assign=model is None)
        own_model.remember_training(network, [str(digest) for digest in stored["trained_on"]])
    except (KeyError, TypeError, AttributeError, RuntimeError) as error:
        remedy = _REMEDY if model is None else "give the class and the sizes that it was trained with"
        raise InputError(f"{path} does not hold this network's weights; {remedy}") from error
    if not all(values.isfinite().all() for values in network.parameters()):
        raise InputError(f"{path} holds NaN or infinite weights; {_REMEDY}")
    return Weights((network.float() if model is None else network).eval(), path, file_sha256(path))
