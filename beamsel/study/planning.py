"""From the settings of an evaluation to checked studies, each with the config that repeats it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import torch

from beamsel.channels.sources.opening import open_source
from beamsel.channels.sources.settings import ChannelFile
from beamsel.channels.sources.source import ChannelSource
from beamsel.estimation.settings import CSI, is_own
from beamsel.methods.catalog import DIGITAL
from beamsel.methods.entries import Entry
from beamsel.methods.finding import find_method
from beamsel.methods.method import Method
from beamsel.methods.neural.weights import earlier_pretrained_path, load_weights
from beamsel.methods.selections import StoredSelections, stored_method
from beamsel.plugins import find_plugin
from beamsel.runs.arguments import Arguments
from beamsel.runs.config import PROVENANCE, portable, recorded_hashes, resolved_config
from beamsel.runs.devices import resolve_device
from beamsel.runs.folders import CONFIG_FILE
from beamsel.runs.notes import WARNING, source_notes
from beamsel.study.settings import Evaluation
from beamsel.study.study import Study
from beamsel.system import System


@dataclass(frozen=True)
class Plan:
    study: Study
    config: dict[str, Any]
    notes: list[str]  # what the user should know before it runs


class Planner:
    """Loads what all the points of a sweep share: the device, the weights and the methods."""

    def __init__(self, arguments: Arguments) -> None:
        self._given_checkpoint = arguments.values.get("checkpoint")
        self.arguments = arguments = _with_weights_of_its_time(arguments)
        self.settings = settings = arguments.build(Evaluation)
        self.device = resolve_device(settings.device)
        self.selectors = [find_method(entry, self.device) for entry in settings.selectors]
        self.stored = [stored_method(entry, settings.index_base or 0) for entry in settings.stored]
        self.hashes = {f"method {method.name}": method.sha256 for method in (*self.selectors, *self.stored)}
        self.notes: list[str] = []
        self._load_checkpoint()

        estimator = arguments.values.get("estimator")
        self._estimator = find_plugin("the estimator", estimator) if is_own(estimator) else None
        self.hashes["estimator"] = self._estimator.sha256 if self._estimator else None

    def plan(self, may_hold_out: bool = True, **changed: Any) -> Plan:
        """The study with the `changed` settings of one point of a sweep."""
        arguments = self.arguments.changed(**changed, sweep=None)
        settings, file = arguments.build(Evaluation), arguments.build(ChannelFile)
        source = open_source(file, arguments.given(System), settings.seed)
        notes = []
        if may_hold_out and file.split is None and (trained := self._trained_on(source.file_hash)):
            file = replace(file, split="test")
            source = open_source(file, arguments.given(System), settings.seed)
            notes.append(f"{trained} trained on this file, so only its test split is used (see --split).")

        knowledge = named = arguments.build(CSI)
        if self._estimator and "estimator" not in changed:
            named = replace(knowledge, estimator=self._estimator.target)
            knowledge = replace(knowledge, estimator=self._estimator)
        study = Study(settings, source, [*self.selectors, *self.stored], self.device, knowledge)
        study.check()
        config = self._config(study, named, file)
        notes = [*source_notes(source, settings.samples), *notes, *self.notes, *self._fairness(source, file)]
        notes += [*self._conditions(study), *_changed_inputs(arguments.config, config)]
        return Plan(study, config, notes)

    def _load_checkpoint(self) -> None:
        """The weights of the method nn. A checkpoint that was given is checked even when nothing uses it."""
        checkpoint = self.settings.checkpoint
        is_used = any(method.target == "nn" for method in self.selectors)
        if not is_used and checkpoint is None:
            return
        weights = load_weights(checkpoint)
        if not is_used:
            self.notes.append(f"{WARNING}--checkpoint is not used, since nn is not among the methods.")
            return
        origin = "the pretrained weights" if checkpoint is None else "the weights"
        self.notes.append(f"nn uses {origin} {weights.path} (sha256 {weights.sha256[:12]}).")
        self.hashes["weights"] = weights.sha256
        self.selectors = [
            replace(method, trained_on=weights.trained_on) if method.target == "nn" else method
            for method in self.selectors
        ]

    def _trained_on(self, digest: str | None) -> str:
        """The start of a sentence about the methods whose weights have seen these channels, if any."""
        names = [method.name for method in self.selectors if digest in method.trained_on]
        return f"The weights of {' and '.join(names)} were" if names else ""

    def _config(self, study: Study, knowledge: CSI, file: ChannelFile) -> dict[str, Any]:
        """A checkpoint that was not given stays unset, and so means the pretrained weights anywhere."""
        digital = study.settings.digital
        settings = replace(
            study.settings,
            samples=study.samples,
            checkpoint=self._given_checkpoint,
            methods=[*entries_of(self.selectors), *([] if digital.label == DIGITAL else [str(digital)])],
            selections=entries_of(self.stored),
        )
        hashes = {"channels": study.source.file_hash, **self.hashes}
        provenance = {
            "device": self.device.type,
            "threads": torch.get_num_threads(),
            "sha256": {name: digest for name, digest in hashes.items() if digest},
        }
        groups = [settings, knowledge, study.system, portable(file)]
        return resolved_config(groups, provenance, omit=("out", "resume", "add_to", "quiet"))

    def _fairness(self, source: ChannelSource, file: ChannelFile) -> Iterator[str]:
        has_seen_files = any(method.trained_on for method in self.selectors)
        if trained := self._trained_on(source.file_hash):
            if file.split != "test":
                yield f"{WARNING}{trained} trained on this file; only --split test is a fair test."
        elif has_seen_files and (trained := self._trained_on(source.first_sample_hash())):
            yield (
                f"{WARNING}{trained} trained on a file that holds these channels; "
                "evaluate on others, or train on channels that were generated with --split train."
            )
        for method in self.stored:
            if isinstance(method.select, StoredSelections):
                yield from (WARNING + doubt for doubt in method.select.doubts(source, file))
        if source.stream != "test":
            yield f"{WARNING}these are the model's {source.stream} channels, which a network may have seen."

    def _conditions(self, study: Study) -> Iterator[str]:
        if not study.knowledge.is_perfect:
            yield "Methods see an estimate of the channel; rates are scored on the true channel."
            yield from study.knowledge.remarks(study.system, study.settings.precoder)
            is_raw = study.knowledge.csi_snr_db is not None and study.knowledge.estimator in (None, "ls")
            if is_raw and {method.kind == "nn" for method in self.selectors} == {True, False}:
                yield (
                    f"{WARNING}nn denoises its input and the classical methods do not; "
                    "add --estimator shrink for a fair comparison."
                )
            if self.stored:
                yield f"{WARNING}--selections were chosen elsewhere, so they did not see this estimate."
        if not study.follows_paper:
            yield "Proposition 2 holds for the paper's zero-forcing only, so its curves are left out."
        if study.searches and not study.knows_optimum:
            yield (
                "No optimum is claimed: the search proves one only for the paper's zero-forcing "
                "with perfect channel knowledge."
            )


def _with_weights_of_its_time(arguments: Arguments) -> Arguments:
    """A run that is repeated or resumed keeps its pretrained weights, even an earlier release's."""
    values = arguments.values
    saved = values["out"] / CONFIG_FILE if values.get("resume") and values.get("out") else arguments.config
    earlier = earlier_pretrained_path(recorded_hashes(saved).get("weights"))
    return arguments.changed(checkpoint=earlier) if earlier and not values.get("checkpoint") else arguments


def entries_of(methods: Sequence[Method]) -> list[str]:
    return [str(Entry(method.name, method.target)) for method in methods]


def _changed_inputs(path: Path | None, config: Mapping[str, Any]) -> Iterator[str]:
    recorded = recorded_hashes(path)
    for name, digest in config[PROVENANCE]["sha256"].items():
        if recorded.get(name, digest) != digest:
            yield f"{WARNING}the hash of {name} is not the one recorded in {path}, so the results may differ."
