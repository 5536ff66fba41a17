"""A beam's marginal gain or loss, from its p and q and the trace t on each subcarrier; see `search`."""

import math

from numpy import ndarray as Array

from beamsel.kernels.runtime.jit import compiled
from beamsel.kernels.runtime.simd import WIDTH, lane_sum, load, maximum, splat, store


@compiled
def derivatives(p: Array, q: Array, t: Array, snr: float) -> tuple[float, float]:
    """The rate's slope in the beam's weight, and minus its second derivative."""
    slope = curvature = splat(0.0)
    two, xi = splat(2.0), splat(snr)
    for k in range(0, len(t), WIDTH):
        trace = load(t, (k,))
        share = load(p, (k,)) / (trace * (trace + xi))
        slope = slope + share
        curvature = curvature + share * (two * load(q, (k,)) - share * (two * trace + xi))
    return snr * lane_sum(slope), snr * lane_sum(curvature)


@compiled
def gain_from(step: float, p: Array, q: Array, t: Array, snr: float, scratch: Array) -> float:
    """Proposition 1, for a weight raised by `step`. Since p ≤ t·q, the bracket is at least t."""
    xi, size = splat(snr), splat(step)
    for k in range(0, len(t), WIDTH):
        norm, trace = load(p, (k,)), load(t, (k,))
        bracket = trace + size * maximum(trace * load(q, (k,)) - norm, splat(0.0))
        store(scratch, (k,), xi * size * norm / ((trace + xi) * bracket))
    return _sum_log1p(scratch)


@compiled
def loss_from(step: float, p: Array, q: Array, t: Array, snr: float, scratch: Array) -> float:
    """The rate lost by lowering a weight by `step`."""
    xi, size = splat(snr), splat(step)
    for k in range(0, len(t), WIDTH):
        norm, trace = size * load(p, (k,)), load(t, (k,))
        left = maximum(splat(1.0) - size * load(q, (k,)), splat(0.0))
        store(scratch, (k,), xi * norm / (trace * ((trace + xi) * left + norm)))
    return _sum_log1p(scratch)


@compiled
def _sum_log1p(values: Array) -> float:
    """Σ log(1 + value) for values ≥ 0, as the log of a product that keeps tiny values exact."""
    total = excess = 0.0
    for k in range(len(values)):
        excess = excess * (1 + values[k]) + values[k]
        if excess > 1e100:
            total += math.log1p(excess)
            excess = 0.0
    return total + math.log1p(excess)
