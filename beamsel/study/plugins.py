"""A user's own function `select(H, rf_chains) -> beams`, in torch or NumPy, as a selector."""

import hashlib
import importlib
import importlib.util
import inspect
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

from beamsel.errors import InputError
from beamsel.selectors.contract import Task
from beamsel.storage import file_sha256
from beamsel.tensors import Channels


class Plugin:
    """The function at `FILE.py:NAME` or `MODULE:NAME`. Importing it runs the user's code."""

    def __init__(self, name: str, target: str) -> None:
        self.name = name
        location, _, attribute = target.rpartition(":")
        is_file = location.endswith(".py")
        self.file = Path(location).expanduser().absolute() if is_file else None
        if self.file and not self.file.is_file():
            raise InputError(f"the method {name}: there is no file {location}; give its path as FILE.py:NAME")
        self.target = f"{self.file}:{attribute}" if is_file else target  # valid from any folder
        try:
            module = _import_file(self.file) if self.file else _import_module(location)
        except (Exception, SystemExit) as error:
            raise self._failure("cannot be imported", error) from error
        self.file = Path(module.__file__) if getattr(module, "__file__", None) and module.__file__ else None
        self.sha256 = file_sha256(self.file) if self.file and self.file.is_file() else None

        self.function = _find_function(name, module, attribute)
        parameters = _check_parameters(name, self.function)
        self.takes_snr = "snr_db" in parameters[2:]
        self.takes_numpy = _looks_like_numpy(self.function, module)
        self.has_run = False

    def __call__(self, H: Channels, task: Task) -> Any:
        """The first call finds out whether the function takes a tensor or an array, by trying both."""
        attempts = [self.takes_numpy] if self.has_run else [self.takes_numpy, not self.takes_numpy]
        errors: list[BaseException] = []
        for as_numpy in attempts:
            channels = H if self.has_run else H.clone()
            try:
                beams = self.function(
                    channels.cpu().numpy() if as_numpy else channels,
                    task.rf_chains,
                    **({"snr_db": task.snr_db} if self.takes_snr else {}),
                )
            except (Exception, SystemExit) as error:
                errors.append(error)
            else:
                self.takes_numpy, self.has_run = as_numpy, True
                return beams
        samples = f"samples {task.first_sample} to {task.first_sample + len(H) - 1}"
        raise self._failure(f"failed on {samples}, with H of shape {list(H.shape)}", errors[0]) from errors[0]

    def _failure(self, what: str, error: BaseException) -> InputError:
        """One line in place of a traceback, pointing at the last line of the user's file that ran."""
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if Path(frame.filename) == self.file]
        where = f" at line {lines[-1]} of {self.file}" if lines else ""
        return InputError(f"the method {self.name} {what}: {type(error).__name__}{where}: {error}")


def _import_file(path: Path) -> ModuleType:
    _search_also(path.parent)
    # Named after its path, so that a file called random.py or two files of one name replace no module.
    name = f"beamsel_plugin_{hashlib.sha256(bytes(path)).hexdigest()[:12]}"
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec and spec.loader
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _import_module(name: str) -> ModuleType:
    _search_also(Path.cwd())  # the installed command, unlike `python`, does not look here
    return importlib.import_module(name)


def _search_also(folder: Path) -> None:
    if str(folder) not in sys.path:
        sys.path.append(str(folder))


def _find_function(name: str, module: ModuleType, attribute: str) -> Callable[..., Any]:
    function = getattr(module, attribute, None)
    if callable(function):
        return function
    own = [key for key, value in vars(module).items() if inspect.isfunction(value) and key[0] != "_"]
    remedy = f"its functions are {', '.join(own)}" if own else "define `def select(H, rf_chains)` in it"
    raise InputError(f"the method {name}: there is no function {attribute!r} in that file; {remedy}")


def _check_parameters(name: str, function: Callable[..., Any]) -> list[str]:
    try:
        signature = inspect.signature(function)
    except ValueError:  # compiled functions need not have one
        return []
    parameters = list(signature.parameters)
    try:
        signature.bind("H", "rf_chains", **({"snr_db": 0} if "snr_db" in parameters[2:] else {}))
    except TypeError as error:
        raise InputError(
            f"the method {name} takes ({', '.join(parameters)}); it must take (H, rf_chains), "
            "and may take snr_db as well"
        ) from error
    return parameters


def _looks_like_numpy(function: Callable[..., Any], module: ModuleType) -> bool:
    """By the annotation of H, or else by whether the module uses torch at all."""
    annotations = getattr(function, "__annotations__", {})
    first = inspect.getfullargspec(function).args[:1] if inspect.isfunction(function) else []
    annotation = str(annotations.get(first[0], "") if first else "").lower()
    if "ndarray" in annotation or "tensor" in annotation:
        return "tensor" not in annotation
    origins = (
        value.__name__ if inspect.ismodule(value) else getattr(value, "__module__", None)
        for value in vars(module).values()
    )
    return "torch" not in {str(origin).partition(".")[0] for origin in origins}
