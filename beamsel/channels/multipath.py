"""Paths, and the one place where they become channels."""

import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from beamsel import kernels
from beamsel.channels.lens import (
    beam_shares,
    interpolated_beams,
    interpolation_nodes,
    paths_to_beams,
    relative_frequencies,
    subcarrier_offsets_hz,
)
from beamsel.system import System
from beamsel.tensors import Channels


@dataclass(frozen=True)
class Paths:
    """What a channel model or a path table gives: double-precision tensors [sample, path, user]."""

    gain: Tensor  # complex amplitude at the carrier
    delay: Tensor  # in seconds, or in samples if `pulse_shaped`
    column_sine: Tensor  # the direction cosines along the array's two sides
    row_sine: Tensor | None = None  # not needed for a single row
    polarization: Tensor | None = None  # [sample, polarization, path, user], a factor of the gain
    max_sine: float = 1.0
    pulse_shaped: bool = False  # by the paper's raised cosine, cut off at the prefix

    def to(self, device: torch.device | str) -> "Paths":
        moved = {name: value.to(device) for name, value in vars(self).items() if isinstance(value, Tensor)}
        return replace(self, **moved)


def path_channels(paths: Paths, system: System) -> Channels:
    """The complex64 beamspace channels Σ_paths gain·(its delay's response)·a(φ)."""
    _, rows, columns = system.grid
    frequency = relative_frequencies(system, paths.gain.device)
    gain = paths.gain[:, None] * _delay_response(paths.delay, paths.pulse_shaped, system)
    if columns == system.antennas and not kernels.serves(gain):
        squint_beams = columns / 2 * paths.max_sine * system.bandwidth_ghz / (2 * system.carrier_ghz)
        nodes = interpolation_nodes(squint_beams)
        if nodes <= min(system.subcarriers // 2, 64):
            return interpolated_beams(gain, paths.column_sine, frequency, columns, nodes)

    gain = gain[:, :, None, None]
    if paths.polarization is not None:
        gain = gain * paths.polarization[:, None, :, None]
    if rows > 1:
        assert paths.row_sine is not None
        shares = beam_shares(frequency[:, None, None] * paths.row_sine[:, None], rows)
        gain = gain.to(torch.complex64) * shares.permute(0, 1, 4, 2, 3)[:, :, None]
    return paths_to_beams(gain, paths.column_sine, frequency, columns)


def _delay_response(delay: Tensor, pulse_shaped: bool, system: System) -> Tensor:
    """[S, L, U] delays to [S, K, L, U] factors of the gain."""
    if pulse_shaped:
        return tap_response(delay, system)
    offsets_hz = subcarrier_offsets_hz(system.subcarriers, system.bandwidth_ghz * 1e9, delay.device)
    phase = (-2 * math.pi) * offsets_hz[:, None, None] * delay[:, None]
    return torch.complex(phase.cos(), phase.sin())


def tap_response(delay_samples: Tensor, system: System) -> Tensor:
    """Σ_q p(q − τ)·exp(−j2πkq/K) with k and q from 1: [S, L, U] delays to [S, K, L, U]."""
    subcarriers = system.subcarriers
    tap = torch.arange(1, system.taps + 1, device=delay_samples.device)
    pulse = raised_cosine(tap - delay_samples[..., None], system.roll_off)
    # Taps K apart share a phase, so they fold into one DFT input; output k = K is bin 0.
    padded = torch.nn.functional.pad(pulse, (1, -(system.taps + 1) % subcarriers))
    folded = padded.unflatten(-1, (-1, subcarriers)).sum(-2)
    return torch.fft.fft(folded).roll(-1, -1).permute(0, 3, 1, 2).contiguous()


def raised_cosine(time: Tensor, roll_off: float) -> Tensor:
    """sinc(t)·cos(πβt)/(1 − 4β²t²), written as sincs so that t = 1/(2β) is no special case."""
    shifted = torch.sinc(roll_off * time + 0.5) + torch.sinc(roll_off * time - 0.5)
    return torch.sinc(time) * shifted * (math.pi / 4)
