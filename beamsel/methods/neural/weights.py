"""Weight files: tensors and primitive values only, so that loading one runs no code."""

import io
import os
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from beamsel.errors import InputError
from beamsel.methods.neural import own_model
from beamsel.methods.neural.building import arguments_of, build_model, built_in_name, find_model
from beamsel.methods.neural.catalog import MODELS
from beamsel.methods.neural.learner import Learner
from beamsel.methods.neural.legacy.v1 import FirstNetwork
from beamsel.methods.neural.legacy.v2 import SecondNetwork
from beamsel.methods.neural.legacy.v3 import ThirdNetwork
from beamsel.methods.neural.unrolled import BeamNetwork
from beamsel.options import with_options
from beamsel.plugins import Plugin
from beamsel.runs.folders import BEST_FILE
from beamsel.runs.paths import SHIPPED
from beamsel.storage import file_sha256, write_bytes

FORMAT_VERSION = 4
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


def pretrained_path(name: str = "pretrained") -> Path:
    """Of nn, or of the reference learner `name`."""
    return SHIPPED / "checkpoints" / f"{name}.pt"


def earlier_pretrained_path(sha256: object) -> Path | None:
    """The weights that an earlier release shipped, if this is their hash."""
    earlier = pretrained_path().parent.glob("pretrained_v*.pt")
    return next((path for path in earlier if sha256 and file_sha256(path) == sha256), None)


def describe(learner: Learner, trained_on: list[str]) -> dict[str, Any]:
    model = learner.model if isinstance(learner, own_model.OwnLearner) else learner
    state = model.state_dict()
    tensors = {name: value.cpu() if isinstance(value, Tensor) else value for name, value in state.items()}
    described = {"format_version": FORMAT_VERSION, "tensors": tensors, "trained_on": trained_on}
    described |= {"built_in": built_in_name(model), "arguments": arguments_of(model)}
    if design := next((number for number, kind in _DESIGNS.items() if type(model) is kind), None):
        return described | {"design": design}
    return described if described["built_in"] else described | {"model": type(model).__name__}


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


def load_weights(
    path: Path | None, model: Plugin | nn.Module | None = None, remedy: str = _REMEDY
) -> Weights:
    """The weights at `path`, or the pretrained ones, ready for inference.

    They go into `model`, or else into the built-in one that the file names, on the CPU.
    """
    path = pretrained_path() if path is None else path
    stored = read_checkpoint(path, remedy, may_be_bare=model is not None)[KEY]
    if model is None and "model" in stored:
        raise InputError(
            f"{path} holds the weights of your own model {stored['model']!r}; name that too, "
            f"as FILE.py:CLASS@{path} in --methods, with --model in training, or to load_model"
        )
    try:
        arguments = {**stored.get("arguments", {})}
        with torch.random.fork_rng([]), torch.device("cpu"):  # the caller's seed is left alone
            given = _built_in_model(stored) if model is None else model
            network = build_model(given, arguments) if isinstance(given, Plugin) else given
        _check_arguments(path, arguments, network)
        network.load_state_dict(stored["tensors"])
        own_model.remember_training(network, [str(digest) for digest in stored["trained_on"]])
    except (KeyError, TypeError, AttributeError, RuntimeError) as error:
        if model is not None:
            remedy = "give the class and the sizes that it was trained with"
        raise InputError(f"{path} does not hold this network's weights; {remedy}") from error
    if not all(values.isfinite().all() for values in network.parameters()):
        raise InputError(f"{path} holds NaN or infinite weights; {_REMEDY}")
    return Weights(network.float().eval() if model is None else network.eval(), path, file_sha256(path))


def load_model(path: str | os.PathLike[str], cls: Any = None) -> nn.Module:
    """The torch module whose weights are at `path`, in evaluation mode. It is a method for `evaluate`.

    Args:
        path: A training run's best.pt or last.ckpt.
        cls: Your own model's class, or "FILE.py:CLASS", since a weight file holds no code. It is built with
            the arguments that it was trained with. An instance gets the weights in place.
    """
    return load_weights(Path(path).expanduser(), None if cls is None else find_model(cls)).network


def _built_in_model(stored: Mapping[str, Any]) -> Plugin:
    name = stored.get("built_in")
    if name is None or "design" in stored:
        return Plugin("the network", _DESIGNS[stored.get("design", 1)])
    if name not in MODELS:  # find_model would take any other text for code to import
        raise KeyError(name)
    return find_model(name)


def _check_arguments(path: Path, stored: Mapping[str, Any], network: nn.Module) -> None:
    def plain(value: Any) -> Any:
        return list(map(plain, value)) if isinstance(value, list | tuple) else value

    given = arguments_of(network)
    if differing := [name for name in stored if name in given and plain(stored[name]) != plain(given[name])]:
        was, now = (
            with_options(type(network).__name__, {name: arguments[name] for name in differing})
            for arguments in (stored, given)
        )
        raise InputError(
            f"{path} holds the weights of {was}, not of {now}; "
            "give those arguments, or the class alone, which then takes them from the file"
        )
