"""The probing and the estimator of a pipeline, built in or a user's: loading them, and what a run records."""

from dataclasses import replace
from typing import Any

import torch

from beamsel.estimation.catalog import ESTIMATOR, LEARNED, LEARNED_WEIGHTS, PROBING
from beamsel.estimation.probing.user_policy import UserPolicy
from beamsel.estimation.settings import CSI, checked_probing, is_users_code
from beamsel.estimation.shipped import shipped_predictor
from beamsel.estimation.user_estimator import UserEstimator
from beamsel.estimation.user_stage import UserStage
from beamsel.plugins import PYTHON_OBJECT, name_of
from beamsel.plugins.running import module_behind, plugin_sha256
from beamsel.plugins.weight_files import trained_on
from beamsel.storage import file_sha256

_DEFAULT_NAMES = {ESTIMATOR: "ls", PROBING: "even"}  # a noisy channel as it is amounts to least squares


def find_stage(role: str, given: Any, device: torch.device) -> Any:
    """A user's code, imported and ready to run. A built-in name, or None, stays as it is."""
    if isinstance(given, UserStage) or given is None:
        return given
    if is_users_code(given):
        return UserPolicy(given, device) if role == PROBING else UserEstimator(given, device)
    return checked_probing(given) if role == PROBING else given


def with_loaded_stages(csi: CSI, device: torch.device) -> CSI:
    """The same settings, with any user's code ready to run."""
    return replace(csi, **{role: find_stage(role, given, device) for role, given in csi.stages.items()})


def with_named_stages(csi: CSI) -> CSI:
    """The same settings as a config holds them."""
    return replace(csi, **{role: stage_target(stage) for role, stage in csi.stages.items()})


def stage_target(stage: Any) -> Any:
    """The text, or the list of beams, that names a loaded stage again, from any folder."""
    if isinstance(stage, UserStage):
        return stage.plugin.target
    return list(stage) if isinstance(stage, tuple) else stage


def stage_name(role: str, stage: Any) -> str:
    """What a table calls a loaded stage."""
    if isinstance(stage, UserStage):
        return name_of(stage.plugin.value)
    return "listed" if isinstance(stage, tuple) else stage or _DEFAULT_NAMES[role]


def stage_module(stage: Any) -> torch.nn.Module | None:
    """The network behind a loaded stage, if it has one."""
    if isinstance(stage, UserStage):
        return module_behind(stage.plugin.value)
    return shipped_predictor(torch.device("cpu")) if _is_learned(stage) else None


def stage_trained_on(stage: Any) -> list[str]:
    """Hashes of the channels that a loaded stage's weights are known to have seen."""
    return trained_on(stage_module(stage))


def stage_sha256(stage: Any) -> str | None:
    """The hash of a loaded stage's code and weights. Built-in code has none."""
    if not isinstance(stage, UserStage):
        return file_sha256(LEARNED_WEIGHTS) if _is_learned(stage) else None
    is_weights_alone = stage.plugin.module is None and stage.plugin.target != PYTHON_OBJECT
    return stage.plugin.weights_sha256 if is_weights_alone else plugin_sha256(stage.plugin)


def _is_learned(stage: Any) -> bool:
    return isinstance(stage, str) and stage.strip().lower() == LEARNED
