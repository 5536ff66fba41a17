"""From the typed settings of `evaluate` to checked studies, each with the config that repeats it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import torch

from beamsel.cli.parsing import Arguments
from beamsel.runs.config import PROVENANCE, read_saved_config, resolved_config
from beamsel.runs.devices import resolve_device
from beamsel.sources.opening import open_source
from beamsel.sources.settings import ChannelFile
from beamsel.sources.source import ChannelSource
from beamsel.study.methods import Method, find_method, stored_method
from beamsel.study.settings import Evaluation
from beamsel.study.study import Study
from beamsel.system import System

if TYPE_CHECKING:
    from beamsel.learning.weights import Weights


@dataclass(frozen=True)
class Plan:
    study: Study
    config: dict[str, Any]
    notes: list[str]  # what the user should know before it runs


class Planner:
    """Loads what all the points of a sweep share: the device, the weights and the methods."""

    def __init__(self, arguments: Arguments) -> None:
        self.arguments = arguments
        self.settings = settings = arguments.build(Evaluation)
        self.device = resolve_device(settings.device)
        self.weights = weights_for(settings)
        self.selectors = [find_method(entry) for entry in settings.selectors]
        self.stored = [stored_method(entry, settings.index_base or 0) for entry in settings.selections]

    def plan(self, **changed: Any) -> Plan:
        """The study with the `changed` settings of one point of a sweep."""
        arguments = replace(self.arguments, values={**self.arguments.values, **changed, "sweep": None})
        settings, file = arguments.build(Evaluation), arguments.build(ChannelFile)
        source = open_source(file, arguments.given(System), settings.seed)
        notes = []
        if file.split is None and self._was_trained_on(source):
            file = replace(file, split="test")
            source = open_source(file, arguments.given(System), settings.seed)
            notes.append(
                "The weights were trained on this file, so only its test split is used (see --split)."
            )

        study = Study(settings, source, [*self.selectors, *self.stored], self.device)
        study.check()
        config = self._config(study, file)
        notes = [*source_notes(source, settings.samples), *notes, *self._notes(study, file, config)]
        return Plan(study, config, notes)

    def _was_trained_on(self, source: ChannelSource) -> bool:
        return self.weights is not None and source.file_hash in self.weights.trained_on

    def _was_trained_on_a_copy(self, source: ChannelSource) -> bool:
        seen = self.weights.trained_on if self.weights else []
        return bool(seen) and source.first_sample_hash() in seen

    def _config(self, study: Study, file: ChannelFile) -> dict[str, Any]:
        """A checkpoint that was not given stays unset, and so means the pretrained weights anywhere."""
        settings = replace(
            study.settings,
            samples=study.samples,
            methods=_entries(self.selectors),
            selections=_entries(self.stored),
        )
        provenance = {
            "device": self.device.type,
            "threads": torch.get_num_threads(),
            "sha256": input_hashes(study.source, self.weights, study.methods),
        }
        groups = [settings, study.system, with_absolute_path(file)]
        return resolved_config(groups, provenance, omit=("out", "resume"))

    def _notes(self, study: Study, file: ChannelFile, config: dict[str, Any]) -> Iterator[str]:
        settings = study.settings
        if self.weights is not None:
            yield weights_note(self.weights, settings)
        elif settings.checkpoint is not None:
            yield "Warning: --checkpoint is not used, since nn is not among the methods."
        if file.split != "test" and self._was_trained_on(study.source):
            yield "Warning: the weights were trained on this file; only --split test is a fair test."
        elif self._was_trained_on_a_copy(study.source):
            yield "Warning: the weights were trained on a file that holds these channels; use others."
        if settings.csi_snr_db is not None:
            yield "Methods see the channel with CSI noise; rates are scored on the true channel."
            if self.stored:
                yield "Warning: --selections were chosen elsewhere, so they did not see this CSI noise."
        if settings.precoder != "zf":
            yield "Proposition 2 holds for the paper's zero-forcing only, so its curves are left out."
        if study.searches and not study.knows_optimum:
            yield (
                "No optimum is claimed: the search proves one only for the paper's zero-forcing "
                "with perfect channel knowledge."
            )
        if self.arguments.config is not None:
            yield from _changed_inputs(self.arguments.config, config)


def source_notes(source: ChannelSource, samples: int | None) -> list[str]:
    """What the source has to say, and that it has fewer than the `samples` asked for."""
    warnings = list(source.warnings)
    if samples is not None and source.samples is not None and samples > source.samples:
        warnings.append(f"--samples is {samples}, but the file gives {source.samples}; using those")
    return [*source.remarks, *(f"Warning: {warning}" for warning in warnings)]


def with_absolute_path(file: ChannelFile) -> ChannelFile:
    return replace(file, channels=file.channels and str(Path(file.channels).expanduser().absolute()))


def _entries(methods: Sequence[Method]) -> tuple[str, ...]:
    return tuple(method.entry for method in methods)


def weights_for(settings: Evaluation) -> "Weights | None":
    """A checkpoint that was given is checked even when no method uses it."""
    if "nn" not in settings.methods and settings.checkpoint is None:
        return None
    from beamsel.learning.weights import load_weights

    weights = load_weights(settings.checkpoint)
    return weights if "nn" in settings.methods else None


def weights_note(weights: "Weights", settings: Evaluation) -> str:
    origin = "the pretrained weights" if settings.checkpoint is None else "the weights"
    return f"nn uses {origin} {weights.path} (sha256 {weights.sha256[:12]})."


def input_hashes(
    source: ChannelSource, weights: "Weights | None", methods: Sequence[Method]
) -> dict[str, str]:
    hashes = {"channels": source.file_hash, "weights": weights.sha256 if weights else None}
    hashes |= {f"method {method.name}": method.sha256 for method in methods}
    return {name: digest for name, digest in hashes.items() if digest}


def _changed_inputs(path: Path, config: dict[str, Any]) -> Iterator[str]:
    try:
        recorded = dict(read_saved_config(path)[PROVENANCE]["sha256"])
    except (KeyError, TypeError, ValueError):  # written by hand
        return
    for name, digest in config[PROVENANCE]["sha256"].items():
        if recorded.get(name, digest) != digest:
            yield f"Warning: the hash of {name} is not the one recorded in {path}, so the results may differ."
