"""Adding methods to a finished study, on its channels and with its settings.

Its own methods become look-ups of their solutions. Scoring those again is quick, and gives all that paired
comparisons with a new method need.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from beamsel.errors import InputError
from beamsel.methods.catalog import DIGITAL
from beamsel.methods.finding import LabelledMethod, built_in, option_types
from beamsel.methods.method import Method
from beamsel.runs.config import PROVENANCE
from beamsel.runs.folders import difference
from beamsel.study.recorded import Recorded
from beamsel.study.results import Results
from beamsel.study.scoring import score_batch
from beamsel.study.settings import GROUPS, METHOD_SETTINGS
from beamsel.study.study import Study

# These may differ from the study's, unless one of its methods took them.
_MAY_CHANGE = ("methods", "selections", "channels", "index_base", *METHOD_SETTINGS)


def joined(earlier: Results, study: Study) -> Study:
    """The study of the new methods, with the earlier one's put first. Both are of one point of a sweep."""
    summary, before = earlier._summary, earlier.config
    if taken := sorted({*summary.methods, *summary.seed_labels} & {*study.rows, *study.labels}):
        raise InputError(f"the study already has the method {taken[0]}; give the new one another label")
    _require_same_settings(before, study.config, summary.kinds)

    new_methods = [entry for entry in study.config["methods"] if not entry.endswith(f"={DIGITAL}")]
    hashes = before[PROVENANCE]["sha256"] | study.config[PROVENANCE]["sha256"]
    config = {
        **study.config,
        "methods": [*before["methods"], *new_methods],
        "selections": [*before["selections"], *study.config["selections"]],
        PROVENANCE: study.config[PROVENANCE] | {"sha256": hashes},
    }
    evaluation = replace(study.evaluation, methods=config["methods"], selections=config["selections"])
    recorded = replace(study, evaluation=evaluation, methods=_recorded(earlier))

    # Hashes do not cover the code that makes the channels, or a function passed as the estimator.
    rates = score_batch(recorded, range(min(2, recorded.samples)))["sum_rate"][:, 0]
    if not np.allclose(rates, earlier.rates[recorded.labels[0]][: len(rates)], rtol=1e-3, atol=1e-6):
        raise InputError("the study's channels no longer give the rates that it stored; run it afresh")
    notes = list(dict.fromkeys([*summary.notes, *study.notes]))
    return replace(recorded, methods=[*recorded.methods, *study.methods], config=config, notes=notes)


def _recorded(earlier: Results) -> list[LabelledMethod]:
    summary, samples = earlier._summary, earlier._samples
    methods = []
    for label, kind, milliseconds in zip(
        summary.selectors, summary.kinds, summary.ms_per_channel, strict=False
    ):
        original = built_in(kind) if kind else Method
        for name in summary.seeds.get(label, [label]):
            index, parameters = samples["methods"].tolist().index(name), summary.parameters.get(label)
            recorded = Recorded(original, samples, index, milliseconds / 1e3, parameters=parameters)
            methods.append(LabelledMethod(name, "", recorded, kind, seed_of=None if name == label else label))
    return methods


def _require_same_settings(before: Mapping[str, Any], now: Mapping[str, Any], kinds: list[Any]) -> None:
    fixed = {"index_base"} if before["selections"] else set()
    fixed.update(name for kind in kinds if kind not in (None, DIGITAL) for name in option_types(kind))

    def decisive(config: Mapping[str, Any]) -> dict[str, Any]:
        settings = {name: value for name, value in config.items() if name in fixed or name not in _MAY_CHANGE}
        hashes = {
            name: config[PROVENANCE]["sha256"].get(name) for name in ("channels", "objective", "precoder")
        }
        return settings | {PROVENANCE: {"sha256": hashes}}

    if changed := difference(decisive(before), decisive(now), GROUPS):
        raise InputError(f"cannot add to the study: {changed}; leave that as it was, or start a new study")
