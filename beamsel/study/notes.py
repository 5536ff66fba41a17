"""What a study's user should know before it runs."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from beamsel.channels.sources.settings import ChannelFile
from beamsel.methods.finding import LabelledMethod
from beamsel.methods.stored import StoredSelections
from beamsel.problem.objectives.zero_forcing import ZeroForcing
from beamsel.runs.config import PROVENANCE, recorded_hashes
from beamsel.runs.notes import WARNING
from beamsel.study.study import Study


def trained_on(methods: Sequence[LabelledMethod], digest: str | None) -> str:
    """The start of a sentence about the methods whose weights have seen these channels, if any."""
    labels = [each.label for each in methods if digest in each.method.trained_on]
    return f"The weights of {' and '.join(labels)} were" if labels else ""


def on_methods(study: Study) -> Iterator[str]:
    yield from dict.fromkeys(remark for each in study.methods for remark in each.method.remarks())
    for label, row in study.rows.items():
        if len({study.methods[index].method.parameters for index in row}) > 1:
            yield f"{WARNING}the seeds of {label} differ in their number of parameters; the largest is shown."
    if study.evaluation.checkpoint and not any("checkpoint" in each.settings for each in study.methods):
        yield f"{WARNING}--checkpoint is not used, since nn is not among the methods."


def on_fairness(study: Study, file: ChannelFile) -> Iterator[str]:
    source = study.source
    has_seen_files = any(each.method.trained_on for each in study.methods)
    if trained := trained_on(study.methods, source.file_hash):
        if file.split != "test":
            yield f"{WARNING}{trained} trained on this file; only --split test is a fair test."
    elif has_seen_files and (trained := trained_on(study.methods, source.first_sample_hash())):
        yield (
            f"{WARNING}{trained} trained on a file that holds these channels; "
            "evaluate on others, or train on channels that were generated with --split train."
        )
    for each in study.methods:
        if isinstance(each.method, StoredSelections) and (mismatch := each.method.mismatch(source, file)):
            yield WARNING + mismatch
    if source.stream != "test":
        yield f"{WARNING}these are the model's {source.stream} channels, which a network may have seen."


def on_conditions(study: Study) -> Iterator[str]:
    if not study.csi.is_perfect:
        yield "Methods see an estimate of the channel; rates are scored on the true channel."
        yield from study.csi.remarks(study.system, study.precoder.serves_all_or_none)
        run_here = [each.method for each in study.methods if not isinstance(each.method, StoredSelections)]
        is_raw = study.csi.csi_snr_db is not None and study.csi.estimator in (None, "ls")
        if is_raw and {method.denoises for method in run_here} == {True, False}:
            yield (
                f"{WARNING}nn denoises its input and the classical methods do not; "
                "add --estimator shrink for a fair comparison."
            )
        if len(run_here) < len(study.methods):
            yield f"{WARNING}--selections were chosen elsewhere, so they did not see this estimate."
    yield from _on_objective(study)
    if not study.follows_paper:
        yield "Proposition 2 holds for the paper's zero-forcing only, so its curves are left out."
    if study.seeks_optimum and not study.knows_optimum:
        yield (
            "No optimum is claimed: the search proves one only for its own objective, "
            "with perfect channel knowledge."
        )
    if not all(each.method.selects for each in study.methods):
        yield "The losses of lenses, switches, phase shifters and delay lines are not modelled."


def _on_objective(study: Study) -> Iterator[str]:
    objective, precoder = study.problem.objective, study.precoder
    if objective != precoder:
        yield (
            f"Methods aim at {objective.target} and are scored under {precoder.target}, which can change "
            f"their ranking; to aim at it, give --objective {precoder.target}."
        )
    elif not isinstance(objective, ZeroForcing):
        unaimed = [each.label for each in study.methods if each.kind and not each.method.aims]
        if unaimed:
            yield f"These keep to their own rule, whatever the objective: {', '.join(unaimed)}."


def on_hashes(config: Mapping[str, Any], path: Path | None) -> Iterator[str]:
    """`path` is the config file that the run was given."""
    recorded = recorded_hashes(path)
    for name, digest in config[PROVENANCE]["sha256"].items():
        if recorded.get(name, digest) != digest:
            yield f"{WARNING}the hash of {name} is not the one recorded in {path}, so the results may differ."
