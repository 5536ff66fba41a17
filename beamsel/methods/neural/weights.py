"""Weight files: tensors and primitive values only, so that loading one runs no code."""

import io
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from beamsel.errors import InputError
from beamsel.methods.neural import own_model
from beamsel.methods.neural.learner import Learner
from beamsel.methods.neural.legacy.v1 import FirstNetwork
from beamsel.methods.neural.legacy.v2 import SecondNetwork
from beamsel.methods.neural.legacy.v3 import ThirdNetwork
from beamsel.methods.neural.unrolled import BeamNetwork
from beamsel.runs.folders import BEST_FILE
from beamsel.runs.paths import SHIPPED
from beamsel.storage import file_sha256, write_bytes

FORMAT_VERSION = 3
_DESIGNS: dict[int, type[Learner]] = {1: FirstNetwork, 2: SecondNetwork, 3: ThirdNetwork, 4: BeamNetwork}
KEY = "beamsel"  # a weight file and a Lightning checkpoint both keep the weights under this key
_REMEDY = "give the best.pt of a training run"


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
    return SHIPPED / "checkpoints" / "pretrained.pt"


def earlier_pretrained_path(sha256: object) -> Path | None:
    """The weights that an earlier release shipped, if this is their hash."""
    earlier = pretrained_path().parent.glob("pretrained_v*.pt")
    return next((path for path in earlier if sha256 and file_sha256(path) == sha256), None)


def describe(learner: Learner, trained_on: list[str]) -> dict[str, Any]:
    own = learner.model if isinstance(learner, own_model.OwnLearner) else None
    state = (learner if own is None else own).state_dict()
    tensors = {name: value.cpu() if isinstance(value, Tensor) else value for name, value in state.items()}
    described = {"format_version": FORMAT_VERSION, "tensors": tensors, "trained_on": trained_on}
    if own is not None:
        return described | {"model": type(own).__name__}
    design = next(number for number, kind in _DESIGNS.items() if isinstance(learner, kind))
    return described | {"design": design}


def resume_remedy(last: Path) -> str:
    return f"delete it to start over, or start a new run with --init {last.with_name(BEST_FILE)}"


def save_checkpoint(path: Path, contents: Mapping[str, Any]) -> None:
    buffer = io.BytesIO()
    torch.save(dict(contents), buffer)
    write_bytes(path, buffer.getvalue())


def read_checkpoint(path: Path, remedy: str = _REMEDY, may_be_bare: bool = False) -> dict[str, Any]:
    """With `may_be_bare`, a plain state dict will do, as a user's own training loop saves it."""
    if not path.is_file():
        raise InputError(f"there is no checkpoint file {path}; {remedy}")
    try:
        # torch.load skips the archive's checksums, and would accept changed numbers.
        with zipfile.ZipFile(path) as archive:
            if archive.testzip() is not None:
                raise zipfile.BadZipFile
        contents = torch.load(path, map_location="cpu", weights_only=True)
        if may_be_bare and KEY not in contents:
            tensors = contents.get("state_dict", contents)
            contents = {KEY: {"format_version": FORMAT_VERSION, "tensors": tensors, "trained_on": []}}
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


def load_weights(path: Path | None, model: nn.Module | None = None, remedy: str = _REMEDY) -> Weights:
    """The weights at `path`, or the pretrained ones, ready for inference.

    They go into `model`, or else into our network on the CPU. A file never says what code to run.
    """
    path = pretrained_path() if path is None else path
    stored = read_checkpoint(path, remedy, may_be_bare=model is not None)[KEY]
    if model is None and "model" in stored:
        raise InputError(
            f"{path} holds the weights of your own model {stored['model']!r}; "
            f"name that too, as FILE.py:CLASS@{path} in --methods, or with --model in training"
        )
    try:
        with torch.random.fork_rng([]), torch.device("cpu"):  # the caller's seed is left alone
            network = _DESIGNS[stored.get("design", 1)]() if model is None else model
        network.load_state_dict(stored["tensors"])
        own_model.remember_training(network, [str(digest) for digest in stored["trained_on"]])
    except (KeyError, TypeError, AttributeError, RuntimeError) as error:
        remedy = remedy if model is None else "give the class and the sizes that it was trained with"
        raise InputError(f"{path} does not hold this network's weights; {remedy}") from error
    if not all(values.isfinite().all() for values in network.parameters()):
        raise InputError(f"{path} holds NaN or infinite weights; {_REMEDY}")
    return Weights(network.float().eval() if model is None else network.eval(), path, file_sha256(path))
