"""An entrant's probing and estimator: which of them a case uses, and how they are described."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from beamsel.errors import InputError
from beamsel.estimation.catalog import ESTIMATOR, ESTIMATORS, PROBING
from beamsel.estimation.measurements import Pilots, Reports
from beamsel.estimation.stages import find_stage, stage_module, stage_name
from beamsel.estimation.user_stage import UserStage
from beamsel.methods.entrant import count_parameters
from beamsel.methods.finding import LabelledMethod
from beamsel.plugins import PYTHON_OBJECT
from beamsel.plugins.signatures import signature_of
from beamsel.suite.cases import CASES, Case, stage_anywhere
from beamsel.suite.channels import HOST, CaseChannels


def with_suitable_stages(each: LabelledMethod, case: Case) -> LabelledMethod:
    """The method without any stage that the case has no use for, so that one entrant can enter every case."""
    stages = dict(each.stages)
    if not case.may_probe:
        stages.pop(PROBING, None)
    if not _suits(each.estimator, case):
        stages.pop(ESTIMATOR, None)
    return replace(each, stages=stages)


def check_estimator(each: LabelledMethod) -> None:
    """Refuse a built-in estimator that no case could use, such as one with a misspelt name."""
    if each.estimator is None or any(_suits(each.estimator, case) for case in CASES.values()):
        return
    usable = [name for name in ESTIMATORS if any(_suits(name, case) for case in CASES.values())]
    raise InputError(
        f"{each.owner} has the estimator {each.estimator!r}, which no case can use; "
        f"give one of {', '.join(usable)}, a trained predictor's best.pt, or your own as FILE.py:NAME"
    )


def _suits(estimator: Any, case: Case) -> bool:
    """Whether an estimator works from the case's measurement."""
    measurement = case.csi.measurement
    if isinstance(estimator, UserStage):
        return measurement in _declared_measurements(estimator)
    built_in = ESTIMATORS.get(str(estimator).strip().lower())
    return built_in is not None and measurement in built_in.measurements


def _declared_measurements(estimator: UserStage) -> list[str]:
    """The measurements that a user's estimator is for, by the name or the type of its first parameter."""
    if estimator.is_predictor:
        return [Reports.setting]
    signature = signature_of(estimator.plugin.value)
    first = next(iter(signature.parameters.values()), None) if signature else None
    declared = []
    for kind, plain_name in ((Pilots, "received"), (Reports, "powers")):
        if first is not None and (first.name == plain_name or kind.__name__ in str(first.annotation)):
            declared.append(kind.setting)
    return declared or [Pilots.setting, Reports.setting]


def with_best_estimator(each: LabelledMethod, case: Case) -> LabelledMethod:
    """The method itself, unless it would get the case's default estimate."""
    best = case.best_estimator
    if best is None or each.estimator is not None or each.method.takes_measurement:
        return each
    return replace(each, stages={**each.stages, ESTIMATOR: find_stage(ESTIMATOR, stage_anywhere(best), HOST)})


def described_stages(case: CaseChannels, each: LabelledMethod) -> str:
    """The stages that ran, as in `probing=bisect, estimator=nearest`."""
    stages = each.pipeline(case.study.csi).stages
    if case.study.csi.rsrp_beams is None:
        del stages[PROBING]
    if each.method.takes_measurement:
        del stages[ESTIMATOR]
    return ", ".join(f"{role}={_stage_text(role, stage)}" for role, stage in stages.items())


def _stage_text(role: str, stage: Any) -> str:
    """A stage's name, or the name of its file without the folder."""
    if isinstance(stage, UserStage) and stage.plugin.target != PYTHON_OBJECT:
        return Path(stage.plugin.target).name
    return stage_name(role, stage)


def learned_parameters(each: LabelledMethod) -> int:
    """The learned parameters of all its stages. One network may both probe and estimate, and counts once."""
    networks = [stage_module(stage) for stage in each.stages.values()]
    counts = {(type(network), count_parameters(network)) for network in networks if network is not None}
    return (each.method.parameters or 0) + sum(count or 0 for _, count in counts)
