"""From the settings of a training run to its model and data, all checked before anything is written."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import torch
from torch import nn

from beamsel.channels.sources.settings import ChannelFile
from beamsel.methods.finding import built_in, require_support
from beamsel.methods.neural.inference import Network
from beamsel.methods.neural.learner import Learner
from beamsel.methods.neural.own_model import OwnLearner, build_model, trained_on
from beamsel.methods.neural.unrolled import BeamNetwork
from beamsel.methods.neural.weights import load_weights, resume_remedy
from beamsel.plugins import find_plugin
from beamsel.problem.objective import find_objective
from beamsel.problem.problem import Problem
from beamsel.runs.arguments import Arguments
from beamsel.runs.config import portable, recorded_hashes, resolved_config
from beamsel.runs.devices import resolve_device, resolve_gpus
from beamsel.runs.folders import CONFIG_FILE, LAST_FILE
from beamsel.streams import Split
from beamsel.system import System
from beamsel.training.batches import ChannelBatches, open_batches
from beamsel.training.cluster import Cluster
from beamsel.training.labels import usable_cache
from beamsel.training.launching import StartMethod, choose_start_method
from beamsel.training.settings import Launch, Training

_SPLITS: tuple[Split, ...] = ("train", "validation")


@dataclass(frozen=True)
class TrainingPlan:
    training: Training
    launch: Launch
    cluster: Cluster
    start_method: StartMethod
    device: torch.device
    gpus: list[int]
    learner: Learner
    model: nn.Module  # what the user gets back: their own, or our network
    has_first_weights: bool
    train_batches: ChannelBatches
    validation_batches: ChannelBatches
    cache: Path
    config: dict[str, Any]

    @property
    def notes(self) -> list[str]:
        teacher, objective = self.training.teacher, self.training.objective
        if objective == Training.objective or built_in(teacher).aims:
            return []
        return [f"The teacher {teacher} keeps to its own rule; --teacher swap aims at {objective}."]

    @property
    def trained_on(self) -> list[str]:
        source = self.train_batches.source
        own = {source.file_hash, source.first_sample_hash()} if source.file_hash else set()
        return sorted({*trained_on(self.model), *own})


def plan_training(arguments: Arguments, cluster: Cluster, is_command: bool) -> TrainingPlan:
    training, launch, file = arguments.build(Training), arguments.build(Launch), arguments.build(ChannelFile)
    device, gpus = resolve_device(launch.device), resolve_gpus(launch.device, cluster.devices)
    given, objective = arguments.given(System), find_objective(training.objective)
    training = replace(training, objective=objective)
    # Other processes are sent these, and need not be sent the model with them.
    batches = [open_batches(replace(training, model=None), file, given, split) for split in _SPLITS]
    source = batches[0].source

    torch.default_generator.manual_seed(training.seed)
    plugin = None if training.model is None else find_plugin("the model", training.model)
    model = None if plugin is None else build_model(plugin)
    hashes = {"channels": source.file_hash, "model": plugin and plugin.sha256, "objective": objective.sha256}
    last = launch.out / LAST_FILE if launch.resume and launch.out else None
    if training.init is not None:
        path = None if training.init == "pretrained" else Path(training.init).expanduser().absolute()
        first = load_weights(path, model)
        model, hashes["init"] = first.network, first.sha256
        training = replace(training, init=str(path or training.init))
    if plugin is None and last and last.exists():  # it may be of an earlier design, with other first weights
        model = load_weights(last, remedy=resume_remedy(last)).network
        if training.init == "pretrained":
            hashes["init"] = recorded_hashes(last.with_name(CONFIG_FILE)).get("init")
    model = BeamNetwork() if model is None else model
    if isinstance(model, Learner):
        learner = model
        require_support(Network(), Problem(source.system, objective=objective))
    else:
        assert plugin is not None
        learner = OwnLearner(plugin, model)
        H = source.batch(0, min(2, source.samples or 2))
        learner.check(H, Problem(source.system, training.design_snr_db, objective))

    # A resumed run names its model again. The data's workers get settings that can be pickled.
    has_first_weights = training.init is not None or isinstance(training.model, nn.Module)
    training = replace(training, model=plugin and plugin.target, objective=objective.target)
    provenance = {"device": device.type, "sha256": {name: value for name, value in hashes.items() if value}}
    config = resolved_config(
        [training, replace(launch, devices=cluster.devices), source.system, portable(file)],
        provenance | ({"machines": cluster.machines} if cluster.machines > 1 else {}),
        omit=("out", "resume", "cache", "workers", "quiet"),
    )
    return TrainingPlan(
        training=training,
        launch=launch,
        cluster=cluster,
        start_method=choose_start_method(cluster, learner, is_command),
        device=device,
        gpus=gpus,
        learner=learner,
        model=model,
        has_first_weights=has_first_weights,
        train_batches=batches[0],
        validation_batches=batches[1],
        cache=usable_cache(launch.cache),
        config=config,
    )
