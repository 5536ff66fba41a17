"""The non-uniform Fourier transform of `channels.elements`, for a line. A job is a user's polarization."""

import numpy as np
from numpy import ndarray as Array

from beamsel.kernels.runtime.jit import compiled
from beamsel.kernels.runtime.simd import SINGLE_WIDTH, load, splat_single, store, vectors

_CLUSTERS = 32  # at a time, so that they stay in the cache however many there are


@compiled
def sum_rays(
    first: int, stop: int, gain: Array, along: Array, across: Array, start: Array, weight: Array, H: Array
) -> None:
    """H [user, subcarrier, polarization, element, 2], from rays [user, polarization, ray] in order of delay.

    `gain` holds at the first point and subcarrier. It turns by `along` from one point to the next,
    and by `across` between subcarriers. `start` and `weight` are each element's neighbours on the grid.
    """
    _, subcarriers, polarizations, elements, _ = H.shape
    blocks, points = len(start), start[-1, -1] + weight.shape[2]  # the last element reaches furthest
    field = np.empty((_CLUSTERS, 2, points + SINGLE_WIDTH), np.float32)
    response = np.empty((_CLUSTERS, 2, blocks * SINGLE_WIDTH), np.float32)
    at_points, at_elements = vectors((blocks, points, 2)), vectors((elements, 2))
    for job in range(first, stop):
        user, polarization = divmod(job, polarizations)
        at_points.fill(0)
        ray = 0
        while ray < gain.shape[2]:
            ray, count = sum_clusters(
                gain[user, polarization], along[user], across[user], ray, field, response
            )
            add_clusters(field, response, count, at_points)
        for block in range(blocks):
            for element in range(elements):
                real = imag = splat_single(0.0)
                for neighbour in range(weight.shape[2]):
                    share = load(weight, (block, element, neighbour))
                    real = real + share * load(at_points, (block, start[block, element] + neighbour, 0))
                    imag = imag + share * load(at_points, (block, start[block, element] + neighbour, 1))
                store(at_elements, (element, 0), real)
                store(at_elements, (element, 1), imag)
            for lane in range(min(SINGLE_WIDTH, subcarriers - block * SINGLE_WIDTH)):
                row = H[user, block * SINGLE_WIDTH + lane, polarization]
                for element in range(elements):
                    row[element, 0] = at_elements[element, 0, lane]
                    row[element, 1] = at_elements[element, 1, lane]


@compiled
def sum_clusters(
    gain: Array, along: Array, across: Array, first: int, field: Array, response: Array
) -> tuple[int, int]:
    """Fill `field` [cluster, 2, point] and `response` [cluster, 2, subcarrier] from the ray `first` on.

    Returns the first ray that found no room, and the number of clusters. A lane is a point.
    """
    wave, cluster, last = vectors((2,)), -1, 0j
    for ray in range(first, len(gain)):
        if gain[ray] == 0:
            continue
        if across[ray] != last:
            cluster, last = cluster + 1, across[ray]
            if cluster == len(field):
                return ray, cluster
            field[cluster].fill(0)
            fill_powers(response[cluster], last)
        jump, factor = fill_powers(wave, along[ray]), gain[ray]
        cos, sin = load(wave, (0,)), load(wave, (1,))
        for low in range(0, field.shape[2] - SINGLE_WIDTH, SINGLE_WIDTH):
            real, imag = load(field, (cluster, 0, low)), load(field, (cluster, 1, low))
            store(field, (cluster, 0, low), real + cos * factor.real - sin * factor.imag)
            store(field, (cluster, 1, low), imag + sin * factor.real + cos * factor.imag)
            factor *= jump
    return len(gain), cluster + 1


@compiled
def add_clusters(field: Array, response: Array, count: int, at_points: Array) -> None:
    """Add field times response to `at_points` [block, point, 2, lane]. A lane is a subcarrier."""
    for block in range(len(at_points)):
        low = block * SINGLE_WIDTH
        for point in range(at_points.shape[1]):
            real, imag = load(at_points, (block, point, 0)), load(at_points, (block, point, 1))
            minus = plus = splat_single(0.0)  # four sums keep the processor busy
            for cluster in range(count):
                cos, sin = load(response, (cluster, 0, low)), load(response, (cluster, 1, low))
                x, y = field[cluster, 0, point], field[cluster, 1, point]
                real, imag = real + cos * x, imag + sin * x
                minus, plus = minus + sin * y, plus + cos * y
            store(at_points, (block, point, 0), real - minus)
            store(at_points, (block, point, 1), imag + plus)


@compiled
def fill_powers(parts: Array, base: complex) -> complex:
    """Fill the real and imaginary rows with base⁰, base¹ and so on, and return the next power."""
    power = 1 + 0j
    for index in range(parts.shape[1]):
        parts[0, index], parts[1, index] = power.real, power.imag
        power *= base
    return power
