"""From settings to checked studies: a single one, or one for each value of a sweep."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import torch

from beamsel.channels.sources.opening import open_source
from beamsel.channels.sources.settings import ChannelFile
from beamsel.errors import InputError
from beamsel.estimation.settings import CSI, is_own
from beamsel.methods.catalog import DIGITAL
from beamsel.methods.finding import LabelledMethod, find_method
from beamsel.methods.neural.catalog import RSRP
from beamsel.methods.neural.weights import earlier_pretrained_path, load_weights, pretrained_path
from beamsel.methods.stored import StoredSelections
from beamsel.plugins import Plugin, find_plugin
from beamsel.problem.objective import find_objective
from beamsel.runs.config import PROVENANCE, portable, recorded_hashes, resolved_config
from beamsel.runs.devices import resolve_device
from beamsel.runs.folders import CONFIG_FILE
from beamsel.runs.notes import source_notes
from beamsel.study import notes
from beamsel.study.adding import joined
from beamsel.study.processes import ProcessGroup
from beamsel.study.settings import METHOD_SETTINGS, Evaluation, Point, Settings, at_point
from beamsel.study.study import Study
from beamsel.summary import point_name


class Plan:
    """Making one checks every point, so that nothing starts which cannot finish."""

    def __init__(self, settings: Settings, group: ProcessGroup) -> None:
        self.settings, self.group = settings, group
        self._device = group.own(partial(resolve_device, settings.evaluation.device))
        csi = settings.points[0].csi  # all points have the same kind of measurement
        self._methods = group.own(
            partial(load_methods, settings.evaluation, self._device, settings.config, csi)
        )
        self._evaluation = group.own(partial(_with_objectives, settings.evaluation))
        estimator = csi.estimator  # a sweep takes built-in ones alone
        self._estimator = group.own(
            lambda: find_plugin("the estimator", estimator) if is_own(estimator) else None
        )
        # Later points are planned again in turn, as each may hold a file in memory.
        for point in reversed(settings.points):
            self.first = group.own(partial(self._study_at, point))
        hashes = group.each(lambda: self.config[PROVENANCE]["sha256"])
        if any(other != hashes[0] for other in hashes):
            raise InputError(
                "the processes read different channels, weights or methods; copy the same files to all"
            )

    @property
    def config(self) -> dict[str, Any]:
        """What repeats the whole run."""
        config, sweep = dict(self.first.config), self.settings.sweep
        if sweep:
            if config["array"]:  # which implies the antennas at each point
                del config["antennas"]
            config.pop(sweep.setting, None)
            config["sweep"] = str(sweep)
        return config

    def studies(self) -> Iterator[tuple[str, Study]]:
        """Each with the name of its folder, which is empty outside a sweep."""
        if self.settings.sweep is None:
            yield "", self.first
            return
        for point in self.settings.points:
            study = self.group.own(partial(self._study_at, point))
            self.group.own(study.warm_up)
            yield point_name(self.settings.sweep.setting, point.value), study

    def _study_at(self, point: Point) -> Study:
        earlier, sweep = self.settings.earlier, self.settings.sweep
        with at_point(sweep, point.value):
            study = self._new_study(point)
            return (
                study if earlier is None else joined(earlier.points[point.value] if sweep else earlier, study)
            )

    def _new_study(self, point: Point) -> Study:
        evaluation, file = replace(self._evaluation, sweep=None), self.settings.channels
        source = open_source(file, point.system, evaluation.seed)
        held_out = []
        trained = notes.trained_on(self._methods, source.file_hash)
        if trained and file.split is None and self.settings.earlier is None:
            file = replace(file, split="test")
            source = open_source(file, point.system, evaluation.seed)
            held_out.append(f"{trained} trained on this file, so only its test split is used (see --split).")

        csi = replace(point.csi, estimator=self._estimator or point.csi.estimator)
        study = Study(evaluation, source, self._methods, self._device, csi)
        study.check()
        config = _config(study, file, self._estimator)
        said = [*source_notes(source, evaluation.samples), *held_out, *notes.on_methods(study)]
        said += [*notes.on_fairness(study, file), *notes.on_conditions(study)]
        return replace(study, config=config, notes=[*said, *notes.on_hashes(config, self.settings.config)])


def _with_objectives(evaluation: Evaluation) -> Evaluation:
    """A user's code is imported once, for all the points."""
    objective = find_objective(evaluation.objective)
    is_same = evaluation.precoder == evaluation.objective
    precoder = objective if is_same else find_objective(evaluation.precoder, "precoder")
    return replace(evaluation, objective=objective, precoder=precoder)


def load_methods(
    evaluation: Evaluation, device: torch.device, config: Path | None = None, csi: CSI | None = None
) -> list[LabelledMethod]:
    """A checkpoint that was given is checked even when nothing uses it."""
    options = {name: getattr(evaluation, name) for name in METHOD_SETTINGS}
    if evaluation.checkpoint:
        load_weights(evaluation.checkpoint)
    elif csi and csi.rsrp_beams and not is_own(csi.estimator):
        options["checkpoint"] = pretrained_path(RSRP)
    else:  # a run that is repeated or resumed keeps its pretrained weights, even an earlier release's
        saved = evaluation.out / CONFIG_FILE if evaluation.resume and evaluation.out else config
        options["checkpoint"] = earlier_pretrained_path(recorded_hashes(saved).get("weights"))
    methods = [
        replace(find_method(seed, device, options), seed_of=None if seed is entry else entry.label)
        for entry in evaluation.selectors
        for seed in entry.seeds
    ]
    for entry in evaluation.stored:
        stored = StoredSelections(entry.label, entry.target, evaluation.index_base or 0)
        methods.append(LabelledMethod(entry.label, stored.target, stored))
    return methods


def input_hashes(study: Study) -> dict[str, str]:
    hashes = {"channels": study.source.file_hash}
    for each in study.methods:
        hashes["weights" if "checkpoint" in each.settings else f"method {each.label}"] = each.method.sha256
    if study.methods:
        hashes |= {"objective": study.problem.objective.sha256, "precoder": study.precoder.sha256}
    if isinstance(study.csi.estimator, Plugin):
        hashes["estimator"] = study.csi.estimator.sha256
    return {name: digest for name, digest in hashes.items() if digest}


def _config(study: Study, file: ChannelFile, estimator: Plugin | None) -> dict[str, Any]:
    """A checkpoint that was not given stays unset, and so means the pretrained weights anywhere."""
    labels = {entry.label for entry in study.evaluation.stored}
    stored = [entry for entry in study.entries if entry.label in labels]
    methods = [entry for entry in study.entries if entry.label not in labels]
    if study.evaluation.digital.label != DIGITAL:
        methods.append(study.evaluation.digital)
    evaluation = replace(
        study.evaluation,
        samples=study.samples,
        objective=study.problem.objective.target,
        precoder=study.precoder.target,
        methods=list(map(str, methods)),
        selections=list(map(str, stored)),
    )
    csi = replace(study.csi, estimator=estimator.target) if estimator else study.csi
    provenance = {
        "device": study.device.type,
        "threads": torch.get_num_threads(),
        "sha256": input_hashes(study),
    }
    groups = [evaluation, csi, study.system, portable(file)]
    return resolved_config(groups, provenance, omit=("out", "resume", "add_to", "quiet"))
