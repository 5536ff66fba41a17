"""The methods of a finished study, as look-ups of the beams that they chose.

Scoring those again is quick, and gives all that paired comparisons with a new method need.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import torch

from beamsel.methods.bounds.optimal import Certificate
from beamsel.methods.method import Method, Outcome
from beamsel.problem.problem import Task
from beamsel.summary import Summary
from beamsel.tensors import Channels


@dataclass(frozen=True)
class RecordedBeams:
    beams: np.ndarray
    seconds_per_channel: float
    proof: Mapping[str, np.ndarray]  # empty without one

    def __call__(self, H: Channels, task: Task) -> Outcome:
        rows = slice(task.first_sample, task.first_sample + len(H))
        beams = torch.tensor(self.beams[rows], device=H.device)
        proof = {name: torch.tensor(values[rows], device=H.device) for name, values in self.proof.items()}
        # The study takes a proof's lower end from its own scoring of the beams.
        certificate = Certificate(beams, torch.zeros(len(H), device=H.device), **proof) if proof else None
        return Outcome(beams, self.seconds_per_channel * len(H), certificate)


def recorded_methods(findings: Summary, samples: Mapping[str, np.ndarray]) -> list[Method]:
    columns = samples["methods"].tolist()
    methods = []
    for name, kind, milliseconds in zip(
        findings.selectors, findings.kinds, findings.ms_per_channel, strict=False
    ):
        proven = ("upper", "closed", "nodes") if kind == "optimal" and "closed" in samples else ()
        proof = {column: samples[column] for column in proven}
        beams = RecordedBeams(samples["beams"][:, columns.index(name)], milliseconds / 1e3, proof)
        methods.append(Method(name, "", beams, kind))
    return methods
