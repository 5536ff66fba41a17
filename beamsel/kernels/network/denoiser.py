"""The twin of `methods/neural/denoiser.py`, without gradients.

A token is two vectors of features, and a layer is stored as [input, output].
"""

from typing import Any

from numpy import ndarray as Array

from beamsel.kernels.runtime.jit import compiled
from beamsel.kernels.runtime.simd import SINGLE_WIDTH, load, maximum, splat_single, store, vectors
from beamsel.kernels.runtime.singles import tanh

WIDTH = 2 * SINGLE_WIDTH


@compiled
def denoise(
    first: int,
    stop: int,
    observed: tuple[Array, Array, Array],
    layers: tuple[Array, Array, Array, Array, Array],
    found: tuple[Array, Array, Array],
) -> None:
    features, context, shortlist = observed
    embed, mixers, mixer_biases, head, head_bias = layers
    maxima, gain, deviation = found
    users, candidates = features.shape[1:3]
    count = users * candidates
    tokens, messages, of_users = _tokens(count), _tokens(count), _tokens(users)
    lower, upper, by_beam, by_user = _tokens(count), _tokens(count), _tokens(candidates), _tokens(users)
    targets = messages, lower, upper, by_beam, by_user
    for sample in range(first, stop):
        largest, listed = maxima[sample], shortlist[sample]
        sources = tokens, tokens, tokens, largest, of_users
        _product(features[sample].reshape(count, -1), embed, tokens)
        for token in range(count):
            for i in range(0, WIDTH, SINGLE_WIDTH):
                store(tokens, (token, i), maximum(load(tokens, (token, i)) + load(context, (sample, i)), 0.0))
        _pool(tokens, of_users, largest)
        for layer in range(len(mixers)):
            for kind in range(len(sources)):
                _product(sources[kind], mixers[layer, kind], targets[kind])
            for user in range(users):
                for n in range(candidates):
                    token = user * candidates + n
                    for i in range(0, WIDTH, SINGLE_WIDTH):
                        total = load(messages, (token, i)) + load(by_beam, (n, i)) + load(by_user, (user, i))
                        if n > 0 and listed[n - 1] == listed[n] - 1:
                            total = total + load(lower, (token - 1, i))
                        if n + 1 < candidates and listed[n + 1] == listed[n] + 1:
                            total = total + load(upper, (token + 1, i))
                        total = maximum(total + load(mixer_biases, (layer, i)), 0.0)
                        store(tokens, (token, i), load(tokens, (token, i)) + total)
            _pool(tokens, of_users, largest)
        _product(tokens, head, messages)
        for user in range(users):
            for n in range(candidates):
                token = user * candidates + n
                store(gain, (sample, n, user), _twice_sigmoid(messages, token, head_bias, 0))
                store(
                    deviation,
                    (sample, n, user),
                    0.5 * _twice_sigmoid(messages, token, head_bias, SINGLE_WIDTH),
                )


@compiled
def sample_planes(
    first: int,
    stop: int,
    observed: Array,
    gain: Array,
    spread: Array,
    phases: Array,
    ranks: Array,
    out: Array,
) -> None:
    """gain · observed + spread · phases, where each user takes the phases of its rank."""
    for sample in range(first, stop):
        for group in range(len(observed)):
            for n in range(observed.shape[2]):
                for user in range(observed.shape[3]):
                    kept, added = load(gain, (sample, n, user)), load(spread, (sample, n, user))
                    for part in range(2):
                        at, phase = (group, sample, n, user, part), (ranks[sample, user], group, n, part)
                        store(out, at, kept * load(observed, at) + added * load(phases, phase))


@compiled
def _tokens(count: int) -> Array:
    return vectors((count, 2)).reshape(count, WIDTH)


@compiled
def _twice_sigmoid(values: Array, token: int, bias: Array, i: int) -> Any:
    return 1.0 + tanh(0.5 * (load(values, (token, i)) + load(bias, (i,))))


@compiled
def _pool(tokens: Array, means: Array, maxima: Array) -> None:
    """Each user's mean over the beams, and each beam's largest among the users."""
    for i in range(0, WIDTH, SINGLE_WIDTH):
        for user in range(len(means)):
            total = splat_single(0.0)
            for n in range(len(maxima)):
                token = load(tokens, (user * len(maxima) + n, i))
                total = total + token
                store(maxima, (n, i), maximum(token, load(maxima, (n, i))) if user else token)
            store(means, (user, i), total * (1 / len(maxima)))


@compiled
def _product(inputs: Array, layer: Array, out: Array) -> None:
    """Six tokens at a time share the layer's loads. More sums would not fit AVX2's registers."""
    last = len(out) - 1
    for a in range(0, len(out), 6):
        b, c, d, e, f = (
            min(a + 1, last),
            min(a + 2, last),
            min(a + 3, last),
            min(a + 4, last),
            min(a + 5, last),
        )
        for half in range(0, WIDTH, SINGLE_WIDTH):
            p = q = r = s = t = u = splat_single(0.0)
            for i in range(len(layer)):
                row = load(layer, (i, half))
                p, q, r = p + inputs[a, i] * row, q + inputs[b, i] * row, r + inputs[c, i] * row
                s, t, u = s + inputs[d, i] * row, t + inputs[e, i] * row, u + inputs[f, i] * row
            for token, total in ((a, p), (b, q), (c, r), (d, s), (e, t), (f, u)):
                store(out, (token, half), total)
