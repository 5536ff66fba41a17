"""Small Hermitian algebra for all subcarriers at once, in double precision.

Subcarriers go in blocks of eight lanes, the last block padded with zeros. A beam's row is
[block, user, 2, lane] (real part, imaginary part). A Hermitian matrix is [block, user, user, 2, lane],
of which the lower triangle counts. One number per subcarrier is a flat, padded array.
"""

from numpy import ndarray as Array

from beamsel.kernels.runtime.jit import compiled
from beamsel.kernels.runtime.simd import (
    WIDTH,
    aligned,
    load,
    load_square,
    load_strided,
    maximum,
    splat,
    sqrt,
    store,
)

GROUP = 17  # beams summed at a time: few enough for the first cache, and odd so that its sets do not collide


@compiled
def fill(values: Array, value: float) -> None:
    for index in range(len(values)):
        values[index] = value


@compiled
def copy_row(channel: Array, low: int, beam: int, target: Array, start: int, stride: int) -> None:
    """One block of a beam's row, from subcarrier `low` of channel [subcarrier, beam, 2·user].

    User u's two vectors go to the flat `target` at start + u·stride.
    """
    users = channel.shape[2] // 2
    squares = users - users % 4 if low + WIDTH <= len(channel) else 0
    for user in range(0, squares, 4):
        parts = load_square(channel, low, beam, 2 * user)
        for part in range(WIDTH):
            store(target, (start + (user + part // 2) * stride + part % 2 * WIDTH,), parts[part])
    for user in range(squares, users):
        real, imag = load_strided(channel, low, beam, 2 * user)
        store(target, (start + user * stride,), real)
        store(target, (start + user * stride + WIDTH,), imag)


@compiled
def set_ridge(matrix: Array, ridge: float) -> None:
    for block in range(len(matrix)):
        for i in range(matrix.shape[1]):
            for j in range(i + 1):
                store(matrix, (block, i, j, 0), splat(ridge if i == j else 0.0))
                store(matrix, (block, i, j, 1), splat(0.0))


@compiled
def add_gram(matrix: Array, block: int, group: Array, count: int) -> None:
    """One block of matrix += Σ x xᴴ over the first `count` beams of group [user, beam, 2, lane]."""
    users = len(group)
    # Two rows by two columns at a time: that halves the loads, and no sum waits for the one before it.
    for i in range(0, users, 2):
        below = min(i + 1, users - 1)
        for j in range(0, i + 1, 2):
            right = min(j + 1, users - 1)
            r00 = i00 = r01 = i01 = r10 = i10 = r11 = i11 = splat(0.0)
            for n in range(count):
                a, b = load(group, (i, n, 0)), load(group, (i, n, 1))
                c, d = load(group, (below, n, 0)), load(group, (below, n, 1))
                e, f = load(group, (j, n, 0)), load(group, (j, n, 1))
                g, h = load(group, (right, n, 0)), load(group, (right, n, 1))
                r00, i00 = r00 + a * e + b * f, i00 + b * e - a * f
                r01, i01 = r01 + a * g + b * h, i01 + b * g - a * h
                r10, i10 = r10 + c * e + d * f, i10 + d * e - c * f
                r11, i11 = r11 + c * g + d * h, i11 + d * g - c * h
            for row, column, real, imag in (
                (i, j, r00, i00),
                (i, j + 1, r01, i01),
                (i + 1, j, r10, i10),
                (i + 1, j + 1, r11, i11),
            ):
                if column <= row < users:
                    store(matrix, (block, row, column, 0), load(matrix, (block, row, column, 0)) + real)
                    store(matrix, (block, row, column, 1), load(matrix, (block, row, column, 1)) + imag)


@compiled
def weighted_gram(rows: Array, beams: Array, amplitudes: Array, ridge: float, gram: Array) -> None:
    """gram = δI + Σ_n amplitudes[n]²·x xᴴ, x being the row of beams[n]."""
    blocks, users = gram.shape[:2]
    group = aligned((users, GROUP, 2, WIDTH))
    set_ridge(gram, ridge)
    for block in range(blocks):
        for start in range(0, len(beams), GROUP):
            count = min(GROUP, len(beams) - start)
            for n in range(count):
                beam, amplitude = beams[start + n], splat(amplitudes[start + n])
                for user in range(users):
                    store(group, (user, n, 0), amplitude * load(rows, (beam, block, user, 0)))
                    store(group, (user, n, 1), amplitude * load(rows, (beam, block, user, 1)))
            add_gram(gram, block, group, count)


@compiled
def add_outer(matrix: Array, x: Array, weight: Array) -> None:
    """matrix += weight·x xᴴ, with one weight per subcarrier."""
    for block in range(len(x)):
        scale = load(weight, (block * WIDTH,))
        for i in range(x.shape[1]):
            a, b = scale * load(x, (block, i, 0)), scale * load(x, (block, i, 1))
            for j in range(i + 1):
                c, d = load(x, (block, j, 0)), load(x, (block, j, 1))
                store(matrix, (block, i, j, 0), load(matrix, (block, i, j, 0)) + a * c + b * d)
                store(matrix, (block, i, j, 1), load(matrix, (block, i, j, 1)) + b * c - a * d)


@compiled
def invert(matrix: Array, least_pivot: float) -> None:
    """Invert in place by symmetric sweeps, whose pivots are those of a Cholesky factorisation."""
    blocks, users = matrix.shape[:2]
    column, minus = aligned((users, 2, WIDTH)), splat(-1.0)
    for block in range(blocks):
        for pivot in range(users):
            reciprocal = splat(1.0) / maximum(load(matrix, (block, pivot, pivot, 0)), splat(least_pivot))
            for i in range(users):
                high, low, sign = max(i, pivot), min(i, pivot), splat(1.0 if i > pivot else -1.0)
                store(column, (i, 0), load(matrix, (block, high, low, 0)))
                store(column, (i, 1), load(matrix, (block, high, low, 1)) * sign)
            for i in range(users):
                if i == pivot:
                    continue
                a, b = reciprocal * load(column, (i, 0)), reciprocal * load(column, (i, 1))
                for j in range(i + 1):
                    c, d = load(column, (j, 0)), load(column, (j, 1))
                    store(matrix, (block, i, j, 0), load(matrix, (block, i, j, 0)) - a * c - b * d)
                    store(matrix, (block, i, j, 1), load(matrix, (block, i, j, 1)) - b * c + a * d)
                store(matrix, (block, max(i, pivot), min(i, pivot), 0), a)
                store(matrix, (block, max(i, pivot), min(i, pivot), 1), b if i > pivot else minus * b)
            store(matrix, (block, pivot, pivot, 0), minus * reciprocal)
            store(matrix, (block, pivot, pivot, 1), splat(0.0))
        for i in range(users):  # the sweeps leave minus the inverse
            for j in range(i + 1):
                store(matrix, (block, i, j, 0), minus * load(matrix, (block, i, j, 0)))
                store(matrix, (block, i, j, 1), minus * load(matrix, (block, i, j, 1)))


@compiled
def trace(matrix: Array, total: Array) -> None:
    for block in range(len(matrix)):
        running = splat(0.0)
        for i in range(matrix.shape[1]):
            running = running + load(matrix, (block, i, i, 0))
        store(total, (block * WIDTH,), running)


@compiled
def project(inverse: Array, x: Array, v: Array, p: Array, q: Array) -> None:
    """v = A x, p = ‖v‖² and q = xᴴ A x."""
    blocks, users = x.shape[:2]
    for block in range(blocks):
        for i in range(users):
            e, f = load(x, (block, i, 0)), load(x, (block, i, 1))
            diagonal = load(inverse, (block, i, i, 0))
            real, imag = diagonal * e, diagonal * f
            for j in range(i):  # an entry serves row i, and its conjugate row j
                a, b = load(inverse, (block, i, j, 0)), load(inverse, (block, i, j, 1))
                c, d = load(x, (block, j, 0)), load(x, (block, j, 1))
                real, imag = real + a * c - b * d, imag + a * d + b * c
                store(v, (block, j, 0), load(v, (block, j, 0)) + a * e + b * f)
                store(v, (block, j, 1), load(v, (block, j, 1)) + a * f - b * e)
            store(v, (block, i, 0), real)
            store(v, (block, i, 1), imag)
        norm = form = splat(0.0)
        for i in range(users):
            real, imag = load(v, (block, i, 0)), load(v, (block, i, 1))
            norm = norm + (real * real + imag * imag)
            form = form + (real * load(x, (block, i, 0)) + imag * load(x, (block, i, 1)))
        store(p, (block * WIDTH,), norm)
        store(q, (block * WIDTH,), form)


@compiled
def follow(x: Array, v: Array, z: Array, weight: Array, p: Array, q: Array) -> None:
    """Bring x's p and q up to date after A += weight·v vᴴ, given z = weight·(2 A v + weight·‖v‖² v).

    This takes O(U) where `project` takes O(U²), but rounding builds up.
    """
    for block in range(len(x)):
        v_real = v_imag = z_real = z_imag = splat(0.0)  # of vᴴx and zᴴx
        for i in range(x.shape[1]):
            a, b = load(x, (block, i, 0)), load(x, (block, i, 1))
            c, d = load(v, (block, i, 0)), load(v, (block, i, 1))
            e, f = load(z, (block, i, 0)), load(z, (block, i, 1))
            v_real, v_imag = v_real + c * a + d * b, v_imag + c * b - d * a
            z_real, z_imag = z_real + e * a + f * b, z_imag + e * b - f * a
        k = (block * WIDTH,)
        store(p, k, load(p, k) + v_real * z_real + v_imag * z_imag)
        store(q, k, load(q, k) + load(weight, k) * (v_real * v_real + v_imag * v_imag))


@compiled
def diagonal_bound(matrix: Array, weights: Array) -> None:
    """Weights r [user, subcarrier] with ‖A x‖² ≤ Σ_j r_j |x_j|² for every x.

    By Cauchy-Schwarz, r_j = Σ_i |A_ij| Σ_l |A_il| will do. It is exact for a diagonal A.
    """
    blocks, users = matrix.shape[:2]
    magnitude, row_sum = aligned((users, users, WIDTH)), aligned((users, WIDTH))
    for block in range(blocks):
        for i in range(users):
            for j in range(i + 1):
                real, imag = load(matrix, (block, i, j, 0)), load(matrix, (block, i, j, 1))
                size = sqrt(real * real + imag * imag)
                store(magnitude, (i, j), size)
                store(magnitude, (j, i), size)
        for i in range(users):
            total = splat(0.0)
            for j in range(users):
                total = total + load(magnitude, (i, j))
            store(row_sum, (i,), total)
        for j in range(users):
            total = splat(0.0)
            for i in range(users):
                total = total + load(magnitude, (j, i)) * load(row_sum, (i,))
            store(weights, (j, block * WIDTH), total)
