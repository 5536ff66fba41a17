"""The beamspace channels that follow from a path table."""

import math

import numpy as np
import torch

from beamsel.channels.multipath import Paths, empty_channels, path_channels
from beamsel.path_table import PathTable
from beamsel.system import System
from beamsel.tensors import Channels, chunks


def table_channels(
    table: PathTable,
    user_index: np.ndarray,
    system: System,
    normalize: str = "user",
    array_azimuth_deg: float = 0.0,
    array_roll_deg: float = 0.0,
    array_tilt_deg: float = 0.0,
    device: torch.device | str = "cpu",
) -> Channels:
    """The complex64 channels Σ_paths gain·exp(−j2π(f_k − f_c)τ)·a(φ) of the users `user_index` [S, U]."""

    def drawn(column: np.ndarray) -> torch.Tensor:
        return torch.from_numpy(column[np.asarray(user_index)]).to(device).mT.contiguous()

    gain, delay_s, zenith = drawn(table.gain), drawn(table.delay_s), drawn(table.aod_zenith_rad)
    azimuth = drawn(table.aod_azimuth_rad) - math.radians(array_azimuth_deg)
    roll, tilt = math.radians(array_roll_deg), math.radians(array_tilt_deg)
    level = zenith.sin() * azimuth.sin()
    upward = zenith.cos() * math.cos(tilt) + zenith.sin() * azimuth.cos() * math.sin(tilt)
    column_sine = level * math.cos(roll) + upward * math.sin(roll)
    row_sine = upward * math.cos(roll) - level * math.sin(roll)

    polarization = None
    if system.polarizations == 2 and table.second_gain is not None:
        polarization = torch.stack([gain, drawn(table.second_gain)], 1)
        gain = polarization.abs().amax(1).to(gain.dtype)
        polarization = (polarization / gain[:, None]).nan_to_num(0)
    elif system.polarizations == 2:  # elements slanted by ±45° to the one field that is known
        polarization = torch.full_like(gain, math.sqrt(0.5))[:, None].expand(-1, 2, -1, -1)

    # Path loss is set aside while in single precision, where its square would underflow.
    peak = gain.abs().amax(dim=1)
    gain = gain / torch.where(peak > 0, peak, 1)[:, None]

    distance_m = None if table.distance_m is None else drawn(table.distance_m)
    paths = Paths(gain, delay_s, column_sine, row_sine, polarization, distance_m)
    samples, count, users = gain.shape
    H = empty_channels(samples, users, system, gain.device)
    widest = max(system.antennas, count * max(8, 2 * system.antennas // system.grid[2]))
    for part in chunks(samples, 8 * system.subcarriers * users * widest, H.device):
        scaled(path_channels(paths.of_samples(part), system), peak[part], normalize, out=H[part])
    return H


def scaled(H: Channels, amplitude: torch.Tensor, normalize: str, out: Channels | None = None) -> Channels:
    """H·amplitude [S, U], then normalised. H is near 1, so its squares are safe. Silent users stay 0."""
    parts = torch.view_as_real(H)
    if normalize != "none":
        power = parts.flatten(3).square().sum(2).double().mean(1).unflatten(1, (-1, 2)).sum(2)
        if normalize == "user":
            amplitude = torch.ones_like(amplitude)
        else:
            amplitude = (amplitude / amplitude.amax(dim=1, keepdim=True)).nan_to_num(0)
            power = (power * amplitude.square()).mean(1, keepdim=True)
        amplitude = torch.where(power > 0, amplitude * power.rsqrt(), 0)
    factor = amplitude.to(parts.dtype).repeat_interleave(2, dim=1)[:, None, None]
    into = None if out is None else torch.view_as_real(out).flatten(3)
    return torch.view_as_complex(torch.mul(parts.flatten(3), factor, out=into).unflatten(3, (-1, 2)))
