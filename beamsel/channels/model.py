"""The paper's wideband channel model: a few paths per user, raised-cosine taps, beam squint."""

import math

import torch
from torch import Tensor

from beamsel.channels.arrays import Departures, array_beams
from beamsel.channels.lens import subcarrier_offsets_hz
from beamsel.streams import Split, uniforms
from beamsel.system import System
from beamsel.tensors import Channels


def model_channels(
    system: System, seed: int, split: Split, start: int, stop: int, device: torch.device | str = "cpu"
) -> Channels:
    """Samples `start` to `stop` − 1 of one split's endless sequence."""

    def draw(purpose: str, count: int) -> tuple[Tensor, ...]:
        draws = uniforms(seed, split, purpose, start, stop, count * system.paths * system.users)
        return torch.from_numpy(draws).to(device).view(-1, count, system.paths, system.users).unbind(1)

    power, phase, angle, delay = draw("paths", 4)
    power = -torch.log1p(-power)  # |CN(0, 1)|² is exponential
    power[:, 1:] *= 10 ** (system.nlos_power_db / 10)
    gain = torch.polar(power.sqrt(), 2 * math.pi * phase)
    if system.los_gain == "fixed":
        gain[:, 0] = 1
    if system.array_gain:
        gain *= math.sqrt(system.antennas / system.paths)
    response = tap_response(1 + (system.taps - 1) * delay, system)
    offsets_ghz = subcarrier_offsets_hz(system.subcarriers, system.bandwidth_ghz * 1e9, device) / 1e9

    polarizations, rows, _ = system.grid
    column_sine, row_sine, polarization = _sine(angle, system), None, None
    if rows > 1:
        row_sine = _sine(draw("elevation", 1)[0], system)
        column_sine = column_sine * (1 - row_sine.square()).sqrt()
    if polarizations > 1:  # uniform on the Poincaré sphere
        share, lag = draw("polarization", 2)
        amplitudes, lags = torch.stack([share, 1 - share], 1).sqrt(), torch.stack([0 * lag, lag], 1)
        polarization = torch.polar(amplitudes, 2 * math.pi * lags)
    departures = Departures(column_sine, row_sine, polarization, system.max_sin_angle)
    return array_beams(gain[:, None] * response, departures, 1 + offsets_ghz / system.carrier_ghz, system)


def _sine(uniform: Tensor, system: System) -> Tensor:
    """The sine of an angle that follows the system's law."""
    if system.angle_law == "angle":
        return ((2 * uniform - 1) * math.asin(system.max_sin_angle)).sin()
    return (2 * uniform - 1) * system.max_sin_angle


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
