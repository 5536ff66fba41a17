"""Adding methods to a finished study, on its channels and with its settings."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from beamsel.errors import InputError
from beamsel.methods.catalog import DIGITAL
from beamsel.runs.arguments import Arguments, from_keywords
from beamsel.runs.config import PROVENANCE
from beamsel.runs.folders import difference
from beamsel.study.planning import Plan
from beamsel.study.recorded import recorded_methods
from beamsel.study.results import Results
from beamsel.study.scoring import score_batch
from beamsel.study.settings import GROUPS

# Settings that matter to some methods only, and so may change unless the study has one of those.
_MATTERS_TO = {"checkpoint": "nn", "tolerance": "optimal", "max_nodes": "optimal"}
_MAY_CHANGE = ("methods", "selections", "channels", "index_base", *_MATTERS_TO)


def with_settings_of(earlier: Results, arguments: Arguments) -> Arguments:
    """The new methods alone, with the study's settings beneath those that were given."""
    if not {"methods", "selections"} & arguments.values.keys():
        raise InputError("there is nothing to add; name the new methods with --methods or --selections")
    left_out = (PROVENANCE, "format_version", "methods", "selections", "device")
    saved = {name: value for name, value in earlier.config.items() if name not in left_out}
    settings = from_keywords("the saved study", GROUPS, saved | earlier._in_memory)
    return settings.changed(**{"methods": (), **arguments.values})


def joined(earlier: Results, plan: Plan) -> Plan:
    """The plan of the new methods, with the study's own put first. Both are of one point of a sweep."""
    findings, before = earlier._findings, earlier.config
    for name in set(findings.methods) & set(plan.study.names):
        raise InputError(f"the study already has the method {name}; give the new one another label")
    _require_same_settings(before, plan.config, findings.kinds)

    new_methods = [entry for entry in plan.config["methods"] if not entry.endswith(f"={DIGITAL}")]
    hashes = before[PROVENANCE]["sha256"] | plan.config[PROVENANCE]["sha256"]
    config = plan.config | {
        "methods": [*before["methods"], *new_methods],
        "selections": [*before["selections"], *plan.config["selections"]],
        PROVENANCE: plan.config[PROVENANCE] | {"sha256": hashes},
    }
    settings = replace(plan.study.settings, methods=config["methods"], selections=config["selections"])
    recorded = replace(plan.study, settings=settings, methods=recorded_methods(findings, earlier._samples))

    # Hashes do not cover the code that makes the channels, or a function passed as the estimator.
    rates = score_batch(recorded, range(min(2, recorded.samples)))["sum_rate"][:, 0]
    if not np.allclose(rates, earlier.rates[findings.methods[0]][: len(rates)], rtol=1e-3, atol=1e-6):
        raise InputError("the study's channels no longer give the rates that it stored; run it afresh")
    study = replace(recorded, methods=[*recorded.methods, *plan.study.methods])
    return Plan(study, config, list(dict.fromkeys([*findings.notes, *plan.notes])))


def _require_same_settings(before: Mapping[str, Any], now: Mapping[str, Any], kinds: list[Any]) -> None:
    fixed = {name for name, kind in _MATTERS_TO.items() if kind in kinds}
    fixed |= {"index_base"} if before["selections"] else set()

    def decisive(config: Mapping[str, Any]) -> dict[str, Any]:
        settings = {name: value for name, value in config.items() if name in fixed or name not in _MAY_CHANGE}
        return settings | {PROVENANCE: {"sha256": {"channels": config[PROVENANCE]["sha256"].get("channels")}}}

    if changed := difference(decisive(before), decisive(now), GROUPS):
        raise InputError(f"cannot add to the study: {changed}; leave that as it was, or start a new study")
