"""One sample's channel at the array's elements, for the paths whose beams have no cheap closed form.

Tensors of paths are [user, path] here, and gains [user, polarization, path]. The channel comes in blocks of
subcarriers, complex64 [subcarrier, element, user], which stay in a CPU's cache on their way through the lens.
Lengths are in element spacings, which are half the carrier's wavelength.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import embedding_bag

from beamsel import kernels
from beamsel.channels.lens import centred, delay_response, relative_frequencies
from beamsel.kernels.runtime.simd import SINGLE_WIDTH
from beamsel.system import System
from beamsel.tensors import chunks

SPEED_OF_LIGHT = 299_792_458.0
_GRID_STEP = 2 / 3  # one and a half times the density that a wave along the array needs
_WIDTH, _BETA = 7, 14.39  # of the Kaiser-Bessel window: an error of about 1e-5 on that grid

Blocks = Iterator[tuple[slice, Tensor]]


def spherical_waves(
    gain: Tensor, row_sine: Tensor, column_sine: Tensor, distance_m: Tensor, system: System
) -> Blocks:
    """Σ_paths gain·exp(−j2πf(r_n − r)/c)/√N, for gains [user, polarization, subcarrier, path]."""
    _, rows, columns = system.grid
    up, across = torch.cartesian_prod(centred(rows, gain.device), centred(columns, gain.device)).T
    curvature = SPEED_OF_LIGHT / (2e9 * system.carrier_ghz) / distance_m[..., None]
    nearer = row_sine[..., None] * up + column_sine[..., None] * across
    # r_n − r, written so that nothing cancels at a great distance, or an infinite one.
    excess = curvature * (up.square() + across.square()) - 2 * nearer
    phase = -math.pi * excess / (1 + (1 + curvature * excess).clamp(min=0).sqrt())

    at_carrier, slope = phase.remainder(2 * math.pi).float()[:, None], phase.float()[:, None]
    offset = (relative_frequencies(system, gain.device) - 1).float()[:, None, None]
    gain = (gain / math.sqrt(rows * columns)).to(torch.complex64)
    planes = torch.view_as_real(gain).permute(0, 2, 1, 4, 3).flatten(2, 3)
    for part in chunks(system.subcarriers, 64 * phase.numel(), gain.device):
        angle = torch.addcmul(at_carrier, slope, offset[part])
        cosines, sines = planes[:, part] @ angle.cos(), planes[:, part] @ angle.sin()
        H = torch.complex(cosines[:, :, ::2] - sines[:, :, 1::2], cosines[:, :, 1::2] + sines[:, :, ::2])
        yield part, H.flatten(2).permute(1, 2, 0)


def many_plane_waves(
    gain: Tensor, row_sine: Tensor, column_sine: Tensor, delay_s: Tensor, system: System
) -> Blocks:
    """A non-uniform Fourier transform.

    Squint stretches the array: on subcarrier k, the element at m sees what the carrier has at m·f_k/f_c.
    So the rays of a cluster, which share a delay, are summed once on a fine grid along the array, the
    clusters are summed on each subcarrier, and the elements are interpolated from that grid.
    """
    _, rows, columns = system.grid
    users, polarizations, _ = gain.shape
    gain = gain / (_window_spectrum(row_sine, rows) * _window_spectrum(column_sine, columns))[:, None]
    if rows == 1 and kernels.serves(gain) and (lanes := _grid_in_lanes(system)):
        yield slice(None), _compiled_sum(gain, column_sine, delay_s, lanes, system)
        return

    grid = _grid(system, gain.device)
    ray, is_ray = _clusters(delay_s, (gain != 0).any(1))
    gain = gain.to(torch.complex64).take_along_dim(ray.flatten(1)[:, None], 2).mT.unflatten(1, ray.shape[1:])
    row_sine, column_sine = (
        sine.gather(1, ray.flatten(1)).view(*ray.shape, 1) for sine in (row_sine, column_sine)
    )
    response = delay_response(delay_s.gather(1, ray[..., 0])[..., None], system)[..., 0].to(torch.complex64)

    # A wave on the grid is a coarse factor times a fine one, so a cluster's sum is a small matrix product.
    turns = (column_sine * (grid.coarse / 2)).addcmul_(row_sine, grid.up / 2)
    coarse = _wave(turns.frac_().float())  # whole turns go first, as single precision would lose digits
    coarse = ((gain * is_ray[..., None])[..., None] * coarse[..., None, :]).flatten(3)
    fine = _wave(column_sine.float() * (grid.fine / 2).float())
    by_cluster = (coarse.mT @ fine).flatten(2)

    for part in chunks(system.subcarriers, 32 * by_cluster[:, 0].numel(), gain.device):
        field = (response[:, part] @ by_cluster).unflatten(2, (polarizations, -1))
        points = torch.view_as_real(field.permute(1, 3, 2, 0).contiguous()).flatten(0, 1).flatten(1)
        index = grid.neighbour[part].flatten(0, 1) - part.start * field.shape[3]
        # A weighted sum of rows, which is the fastest sparse product that torch has.
        H = embedding_bag(index, points, mode="sum", per_sample_weights=grid.weight[part].flatten(0, 1))
        H = torch.view_as_complex(H.view(-1, rows * columns, polarizations, users, 2))
        yield part, H.transpose(1, 2).flatten(1, 2)


def _clusters(delay: Tensor, is_path: Tensor) -> tuple[Tensor, Tensor]:
    """The paths that share each delay, [user, cluster, ray], and which of those entries are no padding."""
    delay, order = delay.masked_fill(~is_path, math.inf).sort(dim=1, stable=True)
    user, place = delay.isfinite().nonzero().T
    rank = torch.arange(delay.shape[1], device=delay.device) - torch.searchsorted(delay, delay)
    # A cluster of over twice the mean size is split, which bounds the padding.
    rank %= 2 * len(user) // max(int((rank[user, place] == 0).sum()), 1) + 1
    cluster, rank = ((rank == 0).cumsum(1) - 1)[user, place], rank[user, place]
    shape = (int(cluster.max()) + 1, int(rank.max()) + 1) if len(user) else (1, 1)
    ray = order.new_full((len(delay), *shape), -1)
    ray[user, cluster, rank] = order[user, place]
    return ray.clamp(min=0), ray >= 0


class _Grid(NamedTuple):
    """Point (i, j) lies at `up[i]` along the rows and at `coarse[i] + fine[j]` along the columns."""

    up: Tensor
    coarse: Tensor
    fine: Tensor
    neighbour: Tensor  # [subcarrier, element, neighbour], into the points of all subcarriers
    weight: Tensor


@lru_cache(maxsize=2)
def _grid(system: System, device: torch.device) -> _Grid:
    _, rows, columns = system.grid
    frequency = relative_frequencies(system, device)
    up, row_index, row_weight = _neighbours(rows, frequency)
    across, column_index, column_weight = _neighbours(columns, frequency)
    count = min(len(across), math.ceil(math.sqrt(len(up) * len(across))))
    coarse, fine = across[::count], across[:count] - across[0]

    subcarrier = torch.arange(system.subcarriers, device=device)[:, None, None]
    first_of_row = (subcarrier * len(up) + row_index) * (len(coarse) * count)
    index = first_of_row[:, :, None, :, None] + column_index[:, None, :, None]
    weight = row_weight[:, :, None, :, None] * column_weight[:, None, :, None]
    up, coarse = torch.cartesian_prod(up, coarse).T
    return _Grid(up, coarse, fine, index.flatten(3).flatten(1, 2).int(), weight.flatten(3).flatten(1, 2))


@lru_cache(maxsize=2)
def _grid_in_lanes(system: System) -> tuple[float, Tensor, Tensor] | None:
    """For the kernel: where the grid begins, and the neighbours that a block of subcarriers shares.

    Those are a first point [block, element] and weights [block, element, neighbour, lane]. It is None if
    squint spreads a block over so many points that most weights would be 0.
    """
    padded = torch.arange(math.ceil(system.subcarriers / SINGLE_WIDTH) * SINGLE_WIDTH, device="cpu")
    frequency = relative_frequencies(system, "cpu")[padded.clamp(max=system.subcarriers - 1)]
    points, *neighbours = _neighbours(system.grid[2], frequency)
    index, weight = (each.unflatten(0, (-1, SINGLE_WIDTH)).permute(0, 2, 3, 1) for each in neighbours)
    start = index.amin((2, 3))
    index = index - start[..., None, None]
    if (width := int(index.max()) + 1) > 8 * _WIDTH:
        return None
    return (
        float(points[0]),
        start,
        weight.new_zeros(*start.shape, width, SINGLE_WIDTH).scatter_(2, index, weight),
    )


def _compiled_sum(
    gain: Tensor, sine: Tensor, delay_s: Tensor, lanes: tuple[float, Tensor, Tensor], system: System
) -> Tensor:
    origin, start, weight = lanes
    delay_s, order = delay_s.sort(dim=1)
    sine, turns = sine.gather(1, order), delay_s * (system.bandwidth_ghz * 1e9 / system.subcarriers)
    at_first = _wave(sine * (origin / 2) + turns * ((system.subcarriers - 1) / 2))
    gain = gain.take_along_dim(order[:, None], 2) * at_first[:, None]
    return kernels.sum_rays(
        gain, _wave(sine * (_GRID_STEP / 2)), _wave(-turns), start, weight, system.subcarriers
    )


def _neighbours(elements: int, frequency: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The grid along one side, and each [subcarrier, element]'s neighbours on it, with their weights."""
    position = frequency[:, None, None] * centred(elements, frequency.device)[:, None] / _GRID_STEP
    if elements == 1:
        return position[0, 0], position.long(), torch.ones_like(position).float()
    nearby = (position - _WIDTH / 2).ceil() + torch.arange(_WIDTH, device=frequency.device)
    weight = torch.i0(_BETA * (1 - (2 * (nearby - position) / _WIDTH).square()).clamp(min=0).sqrt())
    low, high = int(nearby.min()), int(nearby.max())
    points = torch.arange(low, high + 1, dtype=torch.float64, device=frequency.device) * _GRID_STEP
    return points, nearby.long() - low, (weight / math.sqrt(elements)).float()


def _window_spectrum(sine: Tensor, elements: int) -> Tensor:
    """The factor that interpolating along one side puts on a wave."""
    if elements == 1:
        return torch.ones_like(sine)
    root = (_BETA**2 - (math.pi * _WIDTH * _GRID_STEP / 2 * sine).square()).sqrt()
    return _WIDTH * root.sinh() / root


def _wave(turns: Tensor) -> Tensor:
    angle = turns * (2 * math.pi)
    return torch.complex(angle.cos(), angle.sin())
