"""Phased arrays, with and without delay lines, that start from a lens's beams and climb the objective."""

import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from beamsel.errors import require_integer
from beamsel.methods.analog.ascent import climb_phases, climb_with_delays
from beamsel.methods.analog.design import Design, better, quantised, starting_beams
from beamsel.methods.greedy import greedy
from beamsel.problem.phased_array import PhasedArray, line_of_antenna, remove_lens
from beamsel.problem.problem import Problem
from beamsel.system import Grid
from beamsel.tensors import Beams, Channels

_LINES = 16


@dataclass(frozen=True)
class Hybrid(Design):
    def design(self, H: Channels, problem: Problem) -> PhasedArray:
        grid = problem.system.grid
        steering, signs = _beam_phases(starting_beams(H, problem), grid)
        climbed = climb_phases(remove_lens(H.to(torch.complex128), grid), steering + signs, problem)
        return better(H, self.array(steering + signs), self.array(climbed), problem)

    def array(self, phases: Tensor, delays_ns: Tensor | None = None) -> PhasedArray:
        return PhasedArray(quantised(phases, self.bits).float(), delays_ns)


@dataclass(frozen=True)
class DelayPhase(Hybrid):
    """Where the delays gain nothing, they are 0 and the phases are hybrid's."""

    lines: int | None = None  # of each chain; by default 16, or one for each antenna if they are fewer

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.lines is not None:
            require_integer("lines", self.lines)

    def unsupported(self, problem: Problem) -> str | None:
        antennas = problem.system.antennas
        if self.lines is not None and self.lines > antennas:
            return f"lines is {self.lines}, more than the {antennas} antennas; give at most {antennas}"
        return None

    def design(self, H: Channels, problem: Problem) -> PhasedArray:
        system = problem.system
        lines = self.lines or min(_LINES, system.antennas)
        none = torch.zeros(len(H), lines, problem.rf_chains, dtype=torch.float64, device=H.device)
        hybrid = super().design(H, problem)
        if system.bandwidth_ghz == 0:
            return replace(hybrid, delays_ns=none)

        # A line starts with the mean delay that keeps its antennas' beam from squinting.
        steering, signs = _beam_phases(greedy(H, problem), system.grid)
        line = line_of_antenna(system.grid, lines, H.device)
        feeds = (line == torch.arange(lines, device=H.device)[:, None]).double()
        delays_ns = feeds @ steering / (-math.tau * system.carrier_ghz * feeds.sum(1, keepdim=True))
        if not system.squint:
            delays_ns = none
        antennas = remove_lens(H.to(torch.complex128), system.grid)
        phases, delays_ns = climb_with_delays(antennas, steering + signs, delays_ns, line, problem)

        # No real delay is negative, and the shifters undo the turn that a line gives the carrier.
        delays_ns = delays_ns - delays_ns.amin(1, keepdim=True)
        phases = phases + math.tau * system.carrier_ghz * delays_ns.index_select(1, line)
        return better(H, hybrid, self.array(phases, delays_ns), problem)


def _beam_phases(beams: Beams, grid: Grid) -> tuple[Tensor, Tensor]:
    """Two parts of the phases [sample, antenna, rf_chain] that form the lens's beams.

    The first steers, and is not wrapped. A chain drives both polarizations, so the second part is π where
    beam and antenna are both of the second: it keeps the two beams of one direction orthogonal.
    """
    _, rows, columns = grid
    antenna, beam = torch.arange(math.prod(grid), device=beams.device)[:, None], beams[:, None]

    def along(size: int, stride: int) -> Tensor:
        first, second = ((index // stride % size).double() - (size - 1) / 2 for index in (antenna, beam))
        return first * second * (math.tau / size)

    both_second = (antenna >= rows * columns) & (beam >= rows * columns)
    return along(rows, columns) + along(columns, 1), both_second.double() * math.pi
