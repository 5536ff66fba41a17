"""Gradient ascent on the phases and delays of a phased array.

With X = (AᴴA)⁻¹AᴴH, the Gram matrix is G = HᴴA X. If the rate changes by tr(W dG), its gradient in A is
(H − AX) W Xᴴ. Each step sees a few subcarriers from across the band, and the next step sees others.
Here a phase is that at the carrier, so a delay only tilts it over the band, and may be negative.
"""

import itertools
import math
from collections.abc import Iterator

import torch
from torch import Tensor

from beamsel.channels.lens import subcarrier_offsets_hz
from beamsel.methods.analog.design import phasors
from beamsel.methods.search.exchanges import rate_and_slope
from beamsel.problem.problem import Problem
from beamsel.tensors import Channels

# Chosen on the training splits of the model and of Munich.
_STEPS = 60
_PHASE_STEP = 0.6  # radians
_DELAY_STEP = 0.2  # radians at the edge of the band
_SUBCARRIERS = 32
_SUBCARRIERS_WITH_DELAYS = 8  # each has a matrix A of its own
_MOMENTUM, _MEMORY = 0.7, 0.9

_RIDGE = 1e-9  # of the diagonal of AᴴA
_FLAT = 1e-7  # of the rate: a slope below this is rounding


def climb_phases(H: Channels, phases: Tensor, problem: Problem) -> Tensor:
    """From the antennas' channels and a start [sample, antenna, rf_chain]."""
    adam = _Adam(_PHASE_STEP)
    groups = [H[:, group].transpose(1, 2).flatten(2)[:, None] for group in _groups(H.shape[1], _SUBCARRIERS)]
    for side_by_side in itertools.islice(itertools.cycle(groups), _STEPS):
        phases = phases + adam.step(_slopes(side_by_side, phasors(phases)[:, None], problem)[:, 0])
    return phases


def climb_with_delays(
    H: Channels, phases: Tensor, delays_ns: Tensor, line: Tensor, problem: Problem
) -> tuple[Tensor, Tensor]:
    """`line` feeds each antenna. Delays stay within N/2 periods of the carrier, as along a row of N."""
    system = problem.system
    offsets_ghz = subcarrier_offsets_hz(H.shape[1], system.bandwidth_ghz, H.device)[:, None, None]
    feeds = line == torch.arange(delays_ns.shape[1], device=H.device)[:, None]
    limit = system.antennas / (4 * system.carrier_ghz)
    phase_adam, delay_adam = _Adam(_PHASE_STEP), _Adam(_DELAY_STEP / (math.pi * system.bandwidth_ghz))
    for group in itertools.islice(itertools.cycle(_groups(H.shape[1], _SUBCARRIERS_WITH_DELAYS)), _STEPS):
        tilts = phasors(-math.tau * offsets_ghz[group] * delays_ns[:, None])
        slopes = _slopes(H[:, group], phasors(phases)[:, None] * tilts.index_select(2, line), problem)
        phases = phases + phase_adam.step(slopes.sum(1))
        tilt_slopes = feeds.double() @ (slopes * (offsets_ghz[group] / system.bandwidth_ghz)).sum(1)
        delays_ns = (delays_ns + delay_adam.step(-tilt_slopes)).clamp(-limit, limit)
    return phases, delays_ns


def _groups(subcarriers: int, size: int) -> Iterator[slice]:
    """Groups of subcarriers. Successive ones lie far apart, by a stride that reaches them all."""
    count = math.ceil(subcarriers / size)
    stride = next(n for n in itertools.count(round(0.38 * count)) if math.gcd(n, count) == 1)
    return (slice(step * stride % count, None, count) for step in range(count))


def _slopes(H: Tensor, A: Tensor, problem: Problem) -> Tensor:
    """Of the rate's logarithm, in the phases of A [sample, matrix, antenna, rf_chain].

    In H [sample, matrix, antenna, ·] the subcarriers that share a matrix stand side by side.
    """
    antennas, rf_chains = A.shape[2:]
    conjugate = A.conj().resolve_conj()
    ridge = _RIDGE * antennas * torch.eye(rf_chains, dtype=torch.float64, device=A.device)
    received = conjugate.mT @ H
    X = torch.linalg.inv_ex(conjugate.mT @ A + ridge).inverse @ received
    left, right = (each.unflatten(3, (-1, problem.system.users)).transpose(2, 3) for each in (received, X))
    rate, W = rate_and_slope(left.mH @ right, problem.objective, problem.snr)
    Y = (W @ right.mH).flatten(2, 3) / rate.abs().sum((1, 2)).clamp_min(1e-300).view(-1, 1, 1, 1)
    # The same either way, in the order that takes fewer products.
    gradient = (H - A @ X) @ Y if H.shape[3] < rf_chains else H @ Y - A @ (X @ Y)
    return (gradient * conjugate).imag


class _Adam:
    """Adam with one scale for each chain, so that an antenna that hardly matters hardly moves."""

    def __init__(self, size: float) -> None:
        self.size, self.taken = size, 0
        self.mean: Tensor | float = 0.0
        self.square: Tensor | float = 0.0

    def step(self, slope: Tensor) -> Tensor:
        """For slopes [sample, ·, rf_chain]. Over the last half of the steps, their size falls to 0."""
        size = self.size * min(1, 2 * (1 - self.taken / _STEPS))
        self.taken += 1
        self.mean = mean = _MOMENTUM * self.mean + (1 - _MOMENTUM) * slope
        self.square = square = _MEMORY * self.square + (1 - _MEMORY) * slope.square().mean(1, keepdim=True)
        scale = (square / (1 - _MEMORY**self.taken)).sqrt() + _FLAT
        return mean * (size / (1 - _MOMENTUM**self.taken)) / scale
