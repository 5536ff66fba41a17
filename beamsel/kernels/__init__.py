"""Compiled CPU twins of the hot torch loops, built by Numba on first use and cached on disk.

Each function here has a pure torch twin beside its caller, which serves GPUs and autograd.
The tests hold the two equal.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np
import torch
from torch import Tensor

from beamsel.kernels import channel, rays, search, wmmse
from beamsel.kernels.runtime import jit, memory
from beamsel.kernels.runtime.simd import WIDTH, aligned
from beamsel.kernels.runtime.threads import in_threads

_switched_off = ContextVar("switched_off", default=False)
_served: ContextVar[list[bool] | None] = ContextVar("served", default=None)


def serves(values: Tensor) -> bool:
    """Whether the kernels take this input. Only a yes imports Numba; BEAMSEL_KERNELS=0 makes it no."""
    wanted = os.environ.get("BEAMSEL_KERNELS") != "0" and not _switched_off.get()
    answer = wanted and values.is_cpu and not values.requires_grad and jit.cached_compiler() is not None
    if (answers := _served.get()) is not None:
        answers.append(answer)
    return answer


@contextmanager
def watching() -> Iterator[list[bool]]:
    """Collects what `serves` answers inside. So `any` of them tells whether compiled code has run."""
    answers: list[bool] = []
    token = _served.set(answers)
    try:
        yield answers
    finally:
        _served.reset(token)


@contextmanager
def switched_off() -> Iterator[None]:
    """Inside, the CPU takes the torch path as a GPU does."""
    token = _switched_off.set(True)
    try:
        yield
    finally:
        _switched_off.reset(token)


def sum_paths(path_weight: Tensor, path_tan: Tensor, beam_weight: Tensor, beam_tan: Tensor) -> Tensor:
    samples, subcarriers, _, users = path_weight.shape
    H = memory.channels((samples, subcarriers, len(beam_tan), users))
    terms = _array(path_weight).view(np.float64), *map(_array, (path_tan, beam_weight, beam_tan))
    in_threads(channel.sum_paths, samples, *terms, H.numpy().view(np.float64))
    return H


def sum_rays(
    gain: Tensor, along: Tensor, across: Tensor, start: Tensor, weight: Tensor, subcarriers: int
) -> Tensor:
    users, polarizations, _ = gain.shape
    H = torch.empty(users, subcarriers, polarizations, start.shape[1], 2, dtype=torch.float32, device="cpu")
    in_threads(rays.sum_rays, users * polarizations, *map(_array, (gain, along, across, start, weight, H)))
    return torch.view_as_complex(H).flatten(2).permute(1, 2, 0)


def band_energies(H: Tensor, bands: int, used: Tensor) -> Tensor:
    samples, _, beams, users = H.shape
    energies = aligned((samples, bands, users, beams))
    in_threads(
        channel.band_energies, samples, _interleaved(H).reshape(*H.shape[:2], -1), _array(used), energies
    )
    return torch.from_numpy(energies)


def inverse_traces(H: Tensor, beams: Tensor, singular_below: float) -> Tensor:
    traces = np.empty(H.shape[:2])
    in_threads(channel.inverse_traces, len(H), _interleaved(H), _array(beams), singular_below, traces)
    return torch.from_numpy(traces)


def extend(H: Tensor, energies: Tensor, start: Tensor, size: int, snr: float, ridge: Tensor) -> Tensor:
    chosen = _array(start).copy()
    inputs = _interleaved(H), _array(energies), int(size), float(snr), _array(ridge)
    in_threads(search.extend, start.shape[:2].numel(), *inputs, chosen)
    return torch.from_numpy(chosen)


def prune(H: Tensor, size: int, snr: float, ridge: Tensor) -> Tensor:
    kept = np.ones((len(H), H.shape[2]), np.bool_)
    in_threads(search.prune, len(H), _interleaved(H), int(size), float(snr), _array(ridge), kept)
    return torch.from_numpy(kept)


def rates_with_each_beam(H: Tensor, chosen: Tensor, snr: float, ridge: Tensor) -> Tensor:
    rates, inputs = (
        np.empty(chosen.shape),
        (_interleaved(H), _array(chosen.double()), float(snr), _array(ridge)),
    )
    in_threads(search.rates_with_each_beam, len(H), *inputs, rates)
    return torch.from_numpy(rates)


def climb_wmmse(
    gram: Tensor,
    cross: Tensor | None,
    snr: Tensor,
    signal: Tensor,
    interference: Tensor,
    limits: tuple[int, float, float],
) -> tuple[Tensor, Tensor, Tensor]:
    matrices = [_in_lanes(torch.view_as_real(each)) for each in (gram, gram[:0] if cross is None else cross)]
    powers = _in_lanes(torch.stack([signal, interference], 1).permute(0, 3, 1, 2))
    moved = np.zeros((len(powers), len(snr), WIDTH), np.bool_)
    in_threads(wmmse.climb, len(powers), *matrices, _array(snr), limits, powers, moved)
    reached, where = (
        torch.from_numpy(each).movedim(-1, 1).flatten(0, 1)[: len(gram)] for each in (powers, moved)
    )
    return reached[:, :, 0].mT, reached[:, :, 1].mT, where


def _in_lanes(values: Tensor) -> np.ndarray:
    """The first axis in blocks, with their lanes last. Zeros fill the last block."""
    padded = torch.cat([values, values.new_zeros(-len(values) % WIDTH, *values.shape[1:])])
    return _array(padded.unflatten(0, (len(padded) // WIDTH, WIDTH)).movedim(1, -1))


def _array(values: Tensor) -> np.ndarray:
    return values.contiguous().numpy()


def _interleaved(H: Tensor) -> np.ndarray:
    """[S, K, N, 2U] real numbers, without a copy."""
    return _array(torch.view_as_real(H).flatten(-2))
