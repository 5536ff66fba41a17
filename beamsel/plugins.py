"""A user's own code, named as `FILE.py:NAME` or `MODULE:NAME`, or passed from Python."""

import hashlib
import importlib
import importlib.util
import inspect
import re
import sys
import traceback
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

from beamsel.errors import InputError
from beamsel.options import split_options, with_options
from beamsel.storage import file_sha256

PYTHON_OBJECT = "<python object>"  # stands in a saved config for what no text can name
_FILE_MODULE = "beamsel_plugin_"


@dataclass(frozen=True)
class Plugin:
    owner: str  # what messages call it, such as "the method mine"
    value: Callable[..., Any]
    target: str = PYTHON_OBJECT  # valid from any folder
    module: ModuleType | None = None
    is_new_instance: bool = False  # built here, from a class and its options

    @property
    def sha256(self) -> str | None:
        """Of the file that it was imported from."""
        file = getattr(self.module, "__file__", None)
        return file_sha256(Path(file)) if file and Path(file).is_file() else None

    def __reduce__(self) -> tuple[Any, ...]:
        """The module comes first, since a new process finds the user's classes only once it is imported."""
        if self.module:  # pickle looks them up by name, and a file that is named twice is imported twice
            sys.modules[self.module.__name__] = self.module
        module = self.module and _ImportedWhenUnpickled(self.module)
        return _unpickled, (module, self.owner, self.value, self.target, self.is_new_instance)

    def failure(self, what: str, error: BaseException) -> InputError:
        return _failure(f"{self.owner} {what}", error, getattr(self.module, "__file__", None))


@dataclass(frozen=True)
class _ImportedWhenUnpickled:
    module: ModuleType

    def __reduce__(self) -> tuple[Any, ...]:
        return _import_once, (self.module.__name__, getattr(self.module, "__file__", None))


def _import_once(name: str, file: str | None) -> ModuleType:
    if name.startswith(_FILE_MODULE) and file and name not in sys.modules:
        return _import_file(Path(file))
    return _import_module(name)


def _unpickled(module: ModuleType | None, owner: str, value: Any, target: str, is_new: bool) -> Plugin:
    return Plugin(owner, value, target, module, is_new)


def find_plugin(owner: str, given: object, builds: bool = True) -> Plugin:
    """Importing runs the user's code. A class with options is built, or else they are bound to it."""
    if callable(given):
        return Plugin(owner, given)
    if given == PYTHON_OBJECT:
        raise InputError(f"{owner} was a Python object, which no config can hold; pass it again from Python")
    if not isinstance(given, str) or ":" not in given:
        raise InputError(f"{owner} is {given!r}; give it as FILE.py:NAME or MODULE:NAME, or pass the object")

    name, options = split_options(given)
    location, _, attribute = name.rpartition(":")
    file = Path(location).expanduser().absolute() if location.endswith(".py") else None
    if file and not file.is_file():
        raise InputError(f"{owner}: there is no file {location}; give its path as FILE.py:NAME")
    try:
        module = _import_file(file) if file else _import_module(location)
    except (Exception, SystemExit) as error:
        raise _failure(f"{owner} cannot be imported", error, str(file)) from error
    member, target = (
        _member(owner, module, attribute),
        with_options(f"{file or location}:{attribute}", options),
    )
    if options is None:
        return Plugin(owner, member, target, module)
    if not (builds and isinstance(member, type)):
        return Plugin(owner, partial(member, **options), target, module)
    try:
        return Plugin(owner, member(**options), target, module, is_new_instance=True)
    except Exception as error:
        raise _failure(f"{owner} cannot be built with these options", error, module.__file__) from error


def code_sha256(function: Any) -> str:
    """Of a callable's code. A partial adds a second hash, of the arguments that it binds."""
    if isinstance(function, partial):
        bound = _described([function.args, sorted(function.keywords.items())])
        return f"{code_sha256(function.func)} {hashlib.sha256(bound.encode()).hexdigest()}"
    text = source_of(function) or source_of(type(function))
    if not text:  # typed at a prompt, or compiled
        code = getattr(function, "__code__", None) or getattr(type(function).__call__, "__code__", None)
        text = (
            _described([code.co_code, code.co_consts, code.co_names]) if code else _without_address(function)
        )
    return hashlib.sha256(text.encode()).hexdigest()


def source_of(code: Any) -> str:
    try:
        return inspect.getsource(code)
    except (OSError, TypeError):
        return ""


def _described(value: Any) -> str:
    """Text that is the same in every process."""
    if isinstance(value, list | tuple | dict):
        return repr([_described(item) for item in (value.items() if isinstance(value, dict) else value)])
    if isinstance(value, set | frozenset):
        return repr(sorted(map(_described, value)))
    if hasattr(value, "tolist") and not isinstance(value, type):
        return repr(value.tolist())
    return code_sha256(value) if callable(value) else _without_address(value)


def _without_address(value: object) -> str:
    return re.sub(r" at 0x\w+", "", repr(value))


def takes_snr(owner: str, function: Callable[..., Any]) -> bool:
    """Whether a function of (H, rf_chains) takes `snr_db` too. Any other signature is refused."""
    try:
        signature = inspect.signature(function)
    except ValueError:  # compiled functions need not have one
        return False
    parameters = list(signature.parameters)
    with_snr = "snr_db" in parameters[2:]
    try:
        signature.bind("H", "rf_chains", **({"snr_db": 0} if with_snr else {}))
    except TypeError as error:
        bare = [
            each.replace(annotation=each.empty, default=each.empty) for each in signature.parameters.values()
        ]
        raise InputError(
            f"{owner} takes {inspect.Signature(bare)}; it must take (H, rf_chains), "
            "and may take snr_db as well"
        ) from error
    return with_snr


class TensorOrArrayCall:
    """Calls a user's function with tensors or NumPy arrays. The first call tries both, to find which."""

    def __init__(self, plugin: Plugin, only_tensors: bool = False) -> None:
        self._plugin, self.has_run = plugin, False
        likelier = not only_tensors and _looks_like_numpy(plugin)
        self._as_numpy = [likelier, not likelier]

    def __call__(self, failed: str, tensors: Sequence[Any], *arguments: Any, **keywords: Any) -> Any:
        """`tensors` go first, as copies until it has run. `failed` words a failure."""
        errors: list[BaseException] = []
        for as_numpy in self._as_numpy:
            given = [each if self.has_run else each.clone() for each in tensors]
            try:
                inputs = (each.numpy(force=True) if as_numpy else each for each in given)
                result = self._plugin.value(*inputs, *arguments, **keywords)
            except (Exception, SystemExit) as error:
                errors.append(error)
            else:
                self._as_numpy, self.has_run = [as_numpy], True
                return result
        raise self._plugin.failure(failed, errors[0]) from errors[0]


def _looks_like_numpy(plugin: Plugin) -> bool:
    """By its first argument's annotation, or else by the libraries that its file, or it alone, uses."""
    function: Callable[..., Any] = plugin.value
    first = inspect.getfullargspec(function).args[:1] if inspect.isfunction(function) else []
    annotation = str(function.__annotations__.get(first[0], "") if first else "").lower()
    if "ndarray" in annotation or "tensor" in annotation:
        return "tensor" not in annotation
    if plugin.module is not None:
        return "torch" not in _libraries(vars(plugin.module).values())
    names = function.__code__.co_names if inspect.isfunction(function) else ()
    used = _libraries(function.__globals__.get(name) for name in names)
    return "numpy" in used and "torch" not in used


def _libraries(values: Iterable[object]) -> set[str]:
    origins = (
        each.__name__ if inspect.ismodule(each) else getattr(each, "__module__", "") for each in values
    )
    return {str(origin).partition(".")[0] for origin in origins}


def _failure(what: str, error: BaseException, file: str | None) -> InputError:
    """One line in place of a traceback, pointing at the last line of the user's file that ran."""
    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file]
    where = f" at line {lines[-1]} of {file}" if lines else ""
    return InputError(f"{what}: {type(error).__name__}{where}: {error}")


def _import_file(path: Path) -> ModuleType:
    _search_also(path.parent)
    # Named after its path, so that a file called random.py or two files of one name replace no module.
    name = f"{_FILE_MODULE}{hashlib.sha256(bytes(path)).hexdigest()[:12]}"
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


def _member(owner: str, module: ModuleType, attribute: str) -> Callable[..., Any]:
    member = getattr(module, attribute, None)
    if callable(member):
        return member
    own = [
        name
        for name, value in vars(module).items()
        if callable(value) and name[0] != "_" and getattr(value, "__module__", None) == module.__name__
    ]
    remedy = f"its functions and classes are {', '.join(own)}" if own else "define it there"
    raise InputError(f"{owner}: there is no function or class {attribute!r} in that file; {remedy}")
