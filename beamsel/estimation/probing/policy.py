"""A probing policy, and the loop in which a study lets it measure."""

from dataclasses import replace
from typing import Any, NamedTuple

import torch
from jaxtyping import Int64
from torch import Tensor

from beamsel.estimation.measurements import Reports
from beamsel.estimation.measuring import BeamPowers
from beamsel.estimation.probing.placing import Probed
from beamsel.flops.pausing import uncounted
from beamsel.problem.problem import Problem
from beamsel.tensors import clock


class Policy:
    """Chooses the beams to measure: first any that are the same for every channel, then slot by slot."""

    def opening(self, reports: Reports, budget: int) -> Int64[Tensor, " report"]:
        """The beams that all channels share. `reports` holds only those of earlier instants."""
        return reports.beams[0, :0]

    def next_beams(self, reports: Reports, count: int, problem: Problem) -> Probed:
        """The beams of the next slot, [S, count], given all reports so far. This instant's are of age 0."""
        raise NotImplementedError


class Probing(NamedTuple):
    """The outcome of a policy."""

    reports: Reports
    seconds: float  # that its choices slot by slot took


def probe(
    powers: BeamPowers, policy: Policy, budget: int, problem: Problem, site_powers: Tensor | None = None
) -> Probing:
    """Measure `budget` beams at each instant. A slot measures one beam on each RF chain."""
    device = powers.measured_db.device
    samples = len(powers.measured_db)
    site_powers = None if site_powers is None else site_powers.to(device)
    no_beams = torch.empty(samples, 0, dtype=torch.int64, device=device)
    earlier = powers.reports(no_beams, site_powers)
    seconds = 0.0
    for instant in (*powers.earlier, powers):
        # All channels share the opening, which can be planned once. So it is neither counted nor timed.
        with uncounted():
            opening = policy.opening(_joined(earlier, now_ms=instant.age_ms), budget)
        beams = opening.repeat(samples, 1)
        while beams.shape[1] < budget:
            reports = _joined(earlier, instant.reports(beams), now_ms=instant.age_ms)
            count = min(powers.system.rf_chains, budget - beams.shape[1])
            start = clock(device)
            chosen = policy.next_beams(reports, count, problem)
            seconds += clock(device) - start
            beams = torch.cat([beams, chosen], 1)
        earlier = _joined(earlier, instant.reports(beams), now_ms=0.0)
    return Probing(earlier, seconds)


def earlier_and_now(reports: Reports) -> tuple[Reports, Reports]:
    """The reports of the earlier instants, and those that this one has so far. Either may be empty."""
    earlier = int((reports.age_ms > 0).sum())
    return reports.part(slice(0, earlier)), reports.part(slice(earlier, None))


def _joined(*parts: Reports, now_ms: float) -> Reports:
    """All these reports, with their ages as they are `now_ms` before the present."""
    names = ("powers", "beams", "levels_db")
    columns: dict[str, Any] = {name: torch.cat([getattr(part, name) for part in parts], 1) for name in names}
    return replace(parts[0], age_ms=torch.cat([part.age_ms for part in parts]) - now_ms, **columns)
