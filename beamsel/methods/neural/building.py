"""From whatever names a model to a module that knows the arguments that it was built with."""

import ast
import inspect
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
import torch
from torch import nn

from beamsel.errors import InputError
from beamsel.methods.neural.catalog import MODELS
from beamsel.options import split_options, with_options
from beamsel.plugins import PYTHON_OBJECT, Plugin, find_plugin

_ARGUMENTS = "beamsel_arguments"
_ANY_KEYWORD = "**"


def find_model(given: object, owner: str = "the model") -> Plugin:
    """A module, or what builds one: a built-in name or `FILE.py:CLASS` with any options, or a class."""
    if not isinstance(given, str) or ":" in given or given == PYTHON_OBJECT:
        return find_plugin(owner, given, builds=False)
    name, options = split_options(given)
    if (name := name.lower()) not in MODELS:
        raise InputError(f"{owner} is {given!r}; give one of {', '.join(MODELS)}, or yours as FILE.py:NAME")
    kind = _built_in_class(name)
    if unknown := sorted((options or {}).keys() - _defaults(kind).keys()):
        known = ", ".join(_defaults(kind)) or "none"
        raise InputError(f"the model {name} has no option {unknown[0]!r}; its options are {known}")
    builder = kind if options is None else partial(kind, **options)
    return Plugin(f"the model {name}", builder, with_options(name, options))


def built_in_name(model: nn.Module) -> str | None:
    return next((name for name in MODELS if type(model) is _built_in_class(name)), None)


def build_model(plugin: Plugin, stored: Mapping[str, Any] | None = None) -> nn.Module:
    """The module itself, or a new one. A class that was given no options takes the `stored` arguments."""
    model = builder = plugin.value
    if isinstance(model, nn.Module):
        given = arguments_of(model)
    else:
        if stored:  # it may set them itself, and then refuse them
            with suppress(InputError):
                if stored.items() <= arguments_of(model := build_model(plugin)).items():
                    return model
        given = builder.keywords if isinstance(builder, partial) else _accepted(builder, stored or {})
        try:
            model = builder(**given)
        except Exception as error:
            what = f"cannot be built with {'these' if given else 'no'} arguments"
            raise plugin.failure(what, error) from error
        given = _defaults(builder) | given
    if not isinstance(model, nn.Module):
        raise InputError(f"{plugin.owner} gives {type(model).__name__}; give a torch.nn.Module or its class")
    arguments, named = _literals(given), set[str]()
    for kind in type(model).__mro__:  # a subclass may set the arguments of its parent
        names = _defaults(kind).keys() - named
        arguments |= _kept_as_attributes(model, kind, names, given)
        named |= names
    setattr(model, _ARGUMENTS, arguments)
    return model


def arguments_of(model: nn.Module) -> dict[str, Any]:
    """As `build_model` found them."""
    return getattr(model, _ARGUMENTS, {})


def unknown_arguments(model: nn.Module) -> list[str]:
    return sorted(_defaults(type(model)).keys() - arguments_of(model).keys() - {_ANY_KEYWORD, "device"})


def _kept_as_attributes(
    model: nn.Module, kind: type, names: set[str], given: Mapping[str, Any]
) -> dict[str, Any]:
    """An attribute counts as the argument of its name if the class, given it, sets it to the same."""
    kept = _literals({name: getattr(model, name) for name in names if hasattr(model, name)})
    expected = _literals(_defaults(kind) | dict(given))
    same = {name: value for name, value in kept.items() if expected.get(name, ...) == value}
    if same != kept:
        with suppress(Exception), torch.random.fork_rng([]):
            twin = kind(**_accepted(kind, {**given, **kept}))
            again = _literals({name: getattr(twin, name) for name in kept})
            same |= {name: value for name, value in kept.items() if again[name] == value}
    return same


def _defaults(builder: Any) -> dict[str, Any]:
    """Of each parameter that can be given by name."""
    is_class = isinstance(builder, type)
    defaults: dict[str, Any] = {}
    with suppress(ValueError):  # compiled code need not have a signature
        parameters = list(inspect.signature(builder.__init__ if is_class else builder).parameters.values())
        for each in parameters[1:] if is_class else parameters:
            if each.kind is not each.VAR_POSITIONAL:
                defaults[_ANY_KEYWORD if each.kind is each.VAR_KEYWORD else each.name] = each.default
    return defaults


def _accepted(builder: Any, arguments: Mapping[str, Any]) -> dict[str, Any]:
    names = _defaults(builder)
    return {name: value for name, value in arguments.items() if name in names or _ANY_KEYWORD in names}


def _literals(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Those that a weight file can hold. Where a model runs is no part of what it is."""
    literals = {}
    for name in sorted(arguments.keys() - {"device"}):
        value = arguments[name]
        with suppress(ValueError, SyntaxError):
            literals[name] = ast.literal_eval(repr(value.item() if isinstance(value, np.generic) else value))
    return literals


def _built_in_class(name: str) -> type[nn.Module]:
    module, member = MODELS[name].split(":")
    return getattr(import_module(f"beamsel.methods.neural.{module}"), member)
