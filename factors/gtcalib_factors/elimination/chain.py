"""Elimination of the trajectory, a block-tridiagonal chain, from the normal equations.

Each state has a row for each of its dimensions: [H_state,state | H_state,next | H_state,calibration
| gradient], padded to a multiple of LANES. The usual sizes have branches of their own, in which
they are constants, so that the compiler unrolls their loops.
"""

import numpy as np

from ..arrays import Floats, Ints
from ..geometry.algebra import (
    add,
    apply,
    exp_and_left_jacobian,
    get_pose,
    get_vec,
    multiply,
    put_mat,
)
from ..geometry.dense import add_gram, cholesky_rows, put_down
from ..jit import flat, kernel, scratch
from ..layout import STATE, STATE_TANGENT

# The number of rows in each of the paper's two kinds of factor.
_IMU_ROWS, _IMAGE_ROWS = 9, 7


@kernel("f2 f2 i i i1 i2 f2 f2")
def accumulate(
    factors: Floats,
    scales: Floats,
    rows: int,
    columns: int,
    first_states: Ints,
    moves: Ints,
    chain: Floats,
    sums: Floats,
) -> None:
    """Add [J r]'[J r] of each factor to `sums`, and move the states' entries on to the chain.

    Unless `scales` is empty, row r of factor i is first multiplied by `scales[i, r]`. Each flat
    index in `moves[0]` is an entry of `sums`. It moves to the index in `moves[1]`, which counts
    from the start of the factor's first state in `chain`.
    """
    width, entries, normal = len(sums), flat(chain), flat(sums)
    scaled = scratch(factors.shape[1])
    for i in range(len(first_states)):
        factor = scaled if len(scales) else factors[i]
        for r in range(rows if len(scales) else 0):
            for c in range(np.uint64(r * width), np.uint64((r + 1) * width)):
                scaled[c] = scales[i, r] * factors[i, c]
        if rows == _IMU_ROWS:
            add_gram(normal, 1.0, factor, _IMU_ROWS, width, 0, columns)
        elif rows == _IMAGE_ROWS:
            add_gram(normal, 1.0, factor, _IMAGE_ROWS, width, 0, columns)
        else:
            add_gram(normal, 1.0, factor, rows, width, 0, columns)
        start = first_states[i] * chain.shape[1]
        for k in range(moves.shape[1]):
            source = np.uint64(moves[0, k])
            entries[np.uint64(start + moves[1, k])] += normal[source]
            normal[source] = 0.0


@kernel("f2 f2")
def eliminate(chain: Floats, front: Floats) -> None:
    """Eliminate the states by a block Cholesky factorization, in place.

    Each state's rows become [U | Y_next | Y_calibration | z]. `front` is a square matrix with the
    chain's columns. It accumulates what the eliminated states add to the next state and to the
    calibration. The chain's last state belongs to the next segment, so it is not eliminated here:
    its sums are only added to `front`.
    """
    width, update = len(front), flat(front)
    dim = chain.shape[1] // width
    for i in range(len(chain)):
        rows, last = chain[i], i == len(chain) - 1
        for r in range(dim):
            row, source = np.uint64(r * width), np.uint64((dim + r) * width)
            for c in range(np.uint64(dim)):
                rows[row + c] += update[source + np.uint64(dim) + c]
                update[source + np.uint64(dim) + c] = rows[row + c] if last else 0.0
            for c in range(np.uint64(2 * dim), np.uint64(width)):
                rows[row + c] += update[source + c]
                update[source + c] = rows[row + c] if last else 0.0
        if last:
            break
        cholesky_rows(rows, dim, width)
        if dim == STATE_TANGENT.size:
            add_gram(update, -1.0, rows, STATE_TANGENT.size, width, STATE_TANGENT.size, width)
        else:
            add_gram(update, -1.0, rows, dim, width, dim, width)


@kernel("f2")
def square_root(normal: Floats) -> None:
    """Replace a matrix by its upper Cholesky factor, as `cholesky_rows` does."""
    cholesky_rows(flat(normal), len(normal), normal.shape[1])


@kernel("f2 f1 f2 f2")
def back_substitute(chain: Floats, delta: Floats, states: Floats, moved: Floats) -> None:
    """Move the states, from the last to the first, by the step that the later variables imply.

    `delta` has the chain's columns. It holds the step of the most recently moved state, room for
    another state's step, the calibration's step, and the fraction of their own Gauss-Newton step
    that the states take.
    """
    width = len(delta)
    dim = chain.shape[1] // width
    for i in range(len(states) - 1, -1, -1):
        for r in range(dim):
            delta[dim + r] = delta[r]
        for r in range(dim - 1, -1, -1):
            row, known = chain[i, r * width + r + 1 : (r + 1) * width], delta[r + 1 :]
            total, pivot = 0.0, chain[i, r * width + r]
            for c in range(len(row)):
                total += row[c] * known[c]
            delta[r] = -total / pivot if pivot > 0.0 else 0.0
        state, result = states[i], moved[i]
        R, position = get_pose(state, STATE.pose)
        rotation, _ = exp_and_left_jacobian(get_vec(delta, STATE_TANGENT.rotation))
        position = add(position, 1.0, apply(R, get_vec(delta, STATE_TANGENT.translation)))
        put_mat(result, STATE.pose, 4, multiply(R, rotation))
        put_down(result, STATE.pose + 3, 4, 1.0, position)
        for r in range(dim - STATE_TANGENT.velocity):  # The velocity, and any biases.
            at = STATE.velocity + r
            result[at] = state[at] + delta[STATE_TANGENT.velocity + r]
