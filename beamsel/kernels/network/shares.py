"""The twin of `precoder_shares` in `methods/neural/legacy/features.py`. A lane is a beam."""

import numpy as np
from numpy import ndarray as Array

from beamsel.kernels.network.soft import invert
from beamsel.kernels.runtime.jit import compiled
from beamsel.kernels.runtime.simd import SINGLE_WIDTH, load, splat_single, store, total, vectors


@compiled
def precoder_shares(first: int, stop: int, H: Array, used: Array, ridge: float, shares: Array) -> None:
    """The few `used` subcarriers are the lanes of the Gram matrix."""
    beams, users = H.shape[2], H.shape[3] // 2
    blocks = -(-beams // SINGLE_WIDTH)
    planes, spent = vectors((len(used), blocks, 2 * users)), vectors((blocks,)).reshape(-1)
    matrix = vectors((users, users, 2))
    for sample in range(first, stop):
        for i in range(users):
            for j in range(users):
                store(matrix, (i, j, 0), splat_single(i == j))
                store(matrix, (i, j, 1), splat_single(0.0))
        for lane in range(len(used)):
            _spread(H[sample, used[lane]], planes[lane])
            _gram(planes[lane], ridge, lane, matrix)
        invert(matrix, ridge)
        for beam in range(beams):
            shares[sample, beam] = 0
        for lane in range(len(used)):
            whole = _spend(planes[lane], matrix, lane, spent)
            if whole > 0:
                share = np.float32(1 / (whole * len(used)))
                for beam in range(beams):
                    shares[sample, beam] += share * spent[beam]


@compiled
def _spread(row: Array, x: Array) -> None:
    """With a mean power of 1 for each user."""
    flat, power = row.reshape(-1), 0.0
    for index in range(len(flat)):
        power += np.float64(flat[index]) ** 2
    scale = np.sqrt(row.shape[1] / (2 * power)) if power > 0 else 0.0
    for part in range(x.shape[1]):
        store(x, (len(x) - 1, part), splat_single(0.0))
    for block in range(len(x)):
        start = block * SINGLE_WIDTH
        for lane in range(min(len(row) - start, SINGLE_WIDTH)):
            beam = np.uint64(start + lane)  # unsigned indices need no check
            for part in range(x.shape[1]):
                x[block, part, lane] = row[beam, part]
    for block in range(len(x)):
        for part in range(x.shape[1]):
            store(x, (block, part), scale * load(x, (block, part)))


@compiled
def _gram(x: Array, ridge: float, lane: int, matrix: Array) -> None:
    for i in range(len(matrix)):
        for j in range(i + 1):
            real = imag = splat_single(0.0)
            for block in range(len(x)):
                a, b = load(x, (block, 2 * i)), load(x, (block, 2 * i + 1))
                c, d = load(x, (block, 2 * j)), load(x, (block, 2 * j + 1))
                real, imag = real + (a * c + b * d), imag + (b * c - a * d)
            matrix[i, j, 0, lane] = matrix[j, i, 0, lane] = total(real) + ridge * (i == j)
            if i != j:
                matrix[i, j, 1, lane], matrix[j, i, 1, lane] = total(imag), -total(imag)


@compiled
def _spend(x: Array, matrix: Array, lane: int, spent: Array) -> float:
    """‖G⁻¹x‖² of each beam; returns their sum."""
    whole = splat_single(0.0)
    for block in range(len(x)):
        power = splat_single(0.0)
        for i in range(len(matrix)):
            real = imag = splat_single(0.0)
            for j in range(len(matrix)):
                a, b = matrix[i, j, 0, lane], matrix[i, j, 1, lane]
                c, d = load(x, (block, 2 * j)), load(x, (block, 2 * j + 1))
                real, imag = real + (a * c - b * d), imag + (a * d + b * c)
            power = power + real * real + imag * imag
        store(spent, (block * SINGLE_WIDTH,), power)
        whole = whole + power
    return total(whole)
