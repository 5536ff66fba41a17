"""From a study's per-sample records to its results, in a few passes over the batches."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import torch

from beamsel.methods.catalog import DIGITAL, REFERENCE
from beamsel.study.scoring import DESIGN, OFFSETS_DB, TRANSMIT_POWER_DBM
from beamsel.study.statistics import Columns, estimate, find_crossing, ratio_influence
from beamsel.study.study import Study
from beamsel.summary import Estimate, Summary
from beamsel.tensors import energy

Batches = Iterable[np.ndarray]  # can be gone through more than once


def summarise(study: Study, batches: Batches) -> Summary:
    means = estimate(batches, _averaged_columns)
    kinds = [each.kind for each in study.methods]
    reference = kinds.index(REFERENCE) if REFERENCE in kinds else 0
    share, db_behind = _compare(batches, means["offset_rate"].mean, reference)

    extras: dict[str, Any] = {
        name: means[name].mean for name in ("analytical_gap", "gap_bound") if name in means
    }
    new_notes = _singular_notes(study, means)
    if study.knows_optimum:
        extras |= _against_optimum(batches, means)
        extras["optimum_is_bound"] = not any(each.method.finds_optimum for each in study.methods)
        new_notes += _proof_notes(study, batches, extras["optimum_is_bound"])

    user_rates = np.concatenate([records["user_rate"].astype(np.float32) for records in batches])
    return Summary(
        config=dict(study.config),
        notes=[*(note for note in study.notes if not _is_restated(note, new_notes)), *new_notes],
        methods=[*study.labels, study.evaluation.digital.label],
        kinds=[*kinds, DIGITAL],
        reference=study.labels[reference],
        samples=study.samples,
        precoder=study.precoder.target,
        design_snr_db=study.evaluation.design_snr_db,
        snr_db=study.evaluation.snr_levels_db,
        transmit_power_dbm=TRANSMIT_POWER_DBM,
        sum_rate=means["sum_rate"],
        efficiency=means["efficiency"],
        gap=means["gap"],
        design_rate=means["offset_rate"][:, DESIGN],
        share=share,
        db_behind=db_behind,
        ms_per_channel=np.append(1e3 * means["seconds"].mean, np.nan),
        example_energy=_example_energy(study),
        example_beams=next(iter(batches))["beams"][0],
        jain_index=means["jain_index"],
        user_rate_percentiles=np.percentile(user_rates, np.arange(101), axis=(0, 2)).T,
        hardware=means["hardware"].mean.round().astype(int),
        circuit_power_mw=means["circuit_mw"].mean,
        nmse=means.get("nmse"),
        **extras,
    )


def _is_restated(note: str, new_notes: list[str]) -> bool:
    """A study that is added to brings along its earlier new_notes, which begin as the new ones do."""
    return any(note[:30] == new[:30] for new in new_notes)


def _averaged_columns(records: np.ndarray) -> Columns:
    names = [
        name for name in records.dtype.names or () if not name.startswith(("beams", "solution", "user_rate"))
    ]
    columns = {name: records[name] for name in names}
    columns["jain_index"] = _jain_index(records["user_rate"])
    columns["gap"] = records["sum_rate"][:, -1:] - records["sum_rate"][:, :-1]
    if "gap_bound" in columns:
        columns["singular"] = np.isinf(records["gap_bound"])
    return columns


def _jain_index(rates: np.ndarray) -> np.ndarray:
    """1 where the users along the last axis have equal rates, even of 0, and 1/U where one has it all."""
    top = rates.max(-1, keepdims=True)
    shares = np.divide(rates, top, out=np.ones_like(rates), where=top > 0)
    return shares.mean(-1) ** 2 / np.square(shares).mean(-1)


def _compare(batches: Batches, mean_curves: np.ndarray, reference: int) -> tuple[Estimate, Estimate]:
    """Each method's percent of the reference's rate, and the extra SNR it needs to match it; paired."""
    target = mean_curves[reference, DESIGN]
    crossings = [find_crossing(OFFSETS_DB, curve, target) for curve in mean_curves]

    def influences(records: np.ndarray) -> Columns:
        curves = records["offset_rate"]
        base = curves[:, reference, DESIGN]
        behind = [crossing.influence(curves[:, index], base) for index, crossing in enumerate(crossings)]
        share = ratio_influence(curves[..., DESIGN], base, mean_curves[:, DESIGN], target)
        return {"share": 100 * share, "behind": np.stack(behind, axis=1)}

    paired = estimate(batches, influences)
    offsets = np.array([crossing.offset_db for crossing in crossings])
    return paired["share"], Estimate(offsets, paired["behind"].ci95.round(12))


def _against_optimum(batches: Batches, means: Mapping[str, Estimate]) -> dict[str, Any]:
    """Shares of the proven upper bound, which never overstate how near the optimum a method is."""
    mean_rate, mean_upper = means["offset_rate"].mean[:-1, DESIGN], float(means["upper"].mean)
    # The optimum is that of selections, and says nothing of other front ends.
    hundred = np.where(next(iter(batches))["beams"][0, :, 0] >= 0, 100, np.nan).astype(np.float32)

    def influences(records: np.ndarray) -> Columns:
        rate = records["offset_rate"][:, :-1, DESIGN]
        return {"share": hundred * ratio_influence(rate, records["upper"], mean_rate, mean_upper)}

    def percent(records: np.ndarray) -> np.ndarray:
        rate, upper = records["offset_rate"][:, :-1, DESIGN], records["upper"][:, None]
        # Where no selection has any rate, every selection is optimal.
        return hundred * np.divide(rate, upper, out=np.ones(rate.shape, np.float32), where=upper > 0)

    by_channel = np.concatenate([percent(records) for records in batches])
    return {
        "of_optimum": estimate(batches, influences)["share"],
        "optimum_percentiles": np.percentile(by_channel, np.arange(101), axis=0).T,
    }


def _proof_notes(study: Study, batches: Batches, is_bound: bool) -> list[str]:
    against = "the proven upper bound, and holds" if is_bound else "exhaustive search, which is optimal"
    notes = [f'"% of optimum" is measured against {against} at {study.evaluation.design_snr_db:g} dB only.']
    provers = [each.method for each in study.methods if each.method.gives_bound]
    if provers:
        gaps, nodes = (
            np.concatenate([records[name][~records["closed"]] for records in batches]).tolist()
            for name in ("proof_gap", "nodes")
        )
        notes += provers[-1].proof_notes(study.problem, gaps, nodes, study.samples)
    return notes


def _singular_notes(study: Study, means: Mapping[str, Estimate]) -> list[str]:
    notes = []
    if degenerate := round(float(means["degenerate"].mean) * study.samples):
        effect = (
            "; zero-forcing has rate 0 there, for every method" if study.precoder.serves_all_or_none else ""
        )
        notes.append(
            f"Warning: {degenerate} of {study.samples} channels have a silent user, or users that are "
            f"identical or otherwise inseparable, on at least one subcarrier{effect}."
        )
    if "singular" in means:
        counts = zip(study.labels, (means["singular"].mean * study.samples).round().astype(int), strict=True)
        if listed := ", ".join(f"{name} on {count}" for name, count in counts if count):
            notes.append(
                f"Of {study.samples} channels, the chosen beams cannot separate the users on some subcarrier "
                f"for {listed}. That subcarrier has rate 0, and Proposition 2's bound is infinite."
            )
    return notes


def _example_energy(study: Study) -> np.ndarray:
    """The first channel's energy [K, N], with every user scaled alike so that weak ones show."""
    by_user = energy(study.source.batch(0, 1, study.device)[0].to(torch.complex128))
    return (by_user / by_user.sum(dim=(0, 1)).clamp_min(1e-300)).sum(dim=2).float().cpu().numpy()
