"""From whatever names a method to the method."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass, replace
from importlib import import_module
from typing import Any, get_type_hints

import torch

from beamsel.errors import InputError
from beamsel.methods.catalog import METHODS, check_method
from beamsel.methods.entries import Entry, model_and_weights
from beamsel.methods.method import Method, Search, SelectionRule
from beamsel.methods.neural.building import find_model
from beamsel.methods.neural.inference import GivenLearner, Network, Trained
from beamsel.methods.neural.learner import Learner
from beamsel.methods.neural.weights import Weights, load_weights
from beamsel.methods.own import OwnMethod
from beamsel.options import split_options, with_options
from beamsel.plugins import PYTHON_OBJECT, Plugin, find_plugin
from beamsel.problem.problem import Problem
from beamsel.problem.solution import Solution
from beamsel.runs.values import coerce
from beamsel.tensors import Channels


@dataclass(frozen=True)
class LabelledMethod:
    """A method as a study knows it."""

    label: str
    target: str  # how to ask for it again, from any folder
    method: Method
    kind: str | None = None  # the built-in method that it is
    settings: tuple[str, ...] = ()  # those of the study that it took as options
    seed_of: str | None = None  # the label that it shares with other seeds

    def run(self, H: Channels, problem: Problem) -> tuple[Solution, float]:
        """Its solution, checked, and the seconds that it took."""
        solution, seconds = self.method.timed(H, problem)
        owner = f"the method {self.label}"
        return solution.checked(H, problem.system, owner, problem.first_sample), seconds


def find_method(
    entry: Entry, device: torch.device, settings: Mapping[str, Any] | None = None
) -> LabelledMethod:
    """`settings` stand in for the options that a built-in method has and `entry` leaves out."""
    label, owner = entry.label, f"the method {entry.label}"
    if isinstance(entry.target, list):
        raise InputError(
            f"{owner} has {len(entry.target)} seeds, which only evaluate takes; give one of them"
        )
    if entry.kind:
        options = _typed_options(entry.kind, split_options(entry.target)[1] or {})
        left_out = option_types(entry.kind).keys() - options.keys()
        taken = {name: value for name, value in (settings or {}).items() if name in left_out}
        method = built_in(entry.kind, **taken, **options)
        return LabelledMethod(
            label, with_options(entry.kind, options or None), method, entry.kind, tuple(taken)
        )
    stored = model_and_weights(entry.target)
    if stored is None:
        plugin = find_plugin(owner, entry.target)
        return LabelledMethod(label, plugin.target, _own_method(plugin))

    model, path = stored
    if model is None:
        return LabelledMethod(label, str(path), Network(path), "nn")
    plugin = find_model(model, owner)
    if isinstance(plugin.value, torch.nn.Module):
        # A copy, so that one instance can stand for several checkpoints and keeps its own weights.
        plugin = replace(plugin, value=copy.deepcopy(plugin.value))
    weights = load_weights(path, plugin)
    target = PYTHON_OBJECT if plugin.module is None else f"{plugin.target}@{path}"
    return LabelledMethod(
        label, target, _own_method(replace(plugin, value=weights.network.to(device)), weights)
    )


def _own_method(plugin: Plugin, weights: Weights | None = None) -> Method:
    return (GivenLearner if isinstance(plugin.value, Learner) else OwnMethod)(plugin, weights)


def built_in(name: str, **options: Any) -> Method:
    definition = _definition(name)
    if definition is Trained:
        return Trained(name)
    if isinstance(definition, type):
        return definition(**options)
    return Search(definition) if METHODS[name].aims else SelectionRule(definition)


def selectors() -> list[str]:
    """The built-in methods that select beams."""
    return [name for name in METHODS if built_in(name).selects]


def option_types(name: str) -> dict[str, Any]:
    definition = _definition(name)
    if not is_dataclass(definition):
        return {}
    hints = get_type_hints(definition)
    return {field.name: hints[field.name] for field in fields(definition)}


def require_support(method: Method, problem: Problem) -> None:
    if reason := method.unsupported(problem):
        raise InputError(reason)


def _definition(name: str) -> Any:
    check_method(name)
    module, member = METHODS[name].target.split(":")
    return getattr(import_module(f"beamsel.methods.{module}"), member)


def _typed_options(name: str, options: Mapping[str, Any]) -> dict[str, Any]:
    hints = option_types(name)
    if unknown := sorted(options.keys() - hints.keys()):
        remedy = f"its options are {', '.join(hints)}" if hints else "it has none, so leave the brackets out"
        raise InputError(f"the method {name} has no option {unknown[0]!r}; {remedy}")
    return {option: coerce(option, value, hints[option]) for option, value in options.items()}
