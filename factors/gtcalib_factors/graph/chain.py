"""Elimination of the trajectory, a block-tridiagonal chain, from the normal equations.

Each state has a row for each of its dimensions: [H_state,state | H_state,next | H_state,calibration
| gradient], padded to whole lanes. The usual sizes appear as constants, so that their sums unroll.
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
from ..geometry.dense import add_gram, cholesky_rows
from ..jit import kernel


@kernel("f2 i i i1 i2 f2 f2")
def accumulate(
    factors: Floats,
    rows: int,
    columns: int,
    first_states: Ints,
    moves: Ints,
    chain: Floats,
    sums: Floats,
) -> None:
    """Add [J r]'[J r] of each factor to `sums`, and move the states' entries on to the chain.

    Entry `moves[0]` goes to `moves[1]`, counted from the factor's first state.
    """
    width, flat, normal = len(sums), chain.reshape(-1), sums.reshape(-1)
    for i in range(len(first_states)):
        if rows == 9:
            add_gram(normal, 1.0, factors[i], 9, width, 0, columns)
        elif rows == 7:
            add_gram(normal, 1.0, factors[i], 7, width, 0, columns)
        else:
            add_gram(normal, 1.0, factors[i], rows, width, 0, columns)
        start = first_states[i] * chain.shape[1]
        for k in range(moves.shape[1]):
            source = np.uint64(moves[0, k])
            flat[np.uint64(start + moves[1, k])] += normal[source]
            normal[source] = 0.0


@kernel("f2 f2")
def eliminate(chain: Floats, front: Floats) -> None:
    """Block Cholesky, in place. Each state's rows become [U | Y_next | Y_calibration | z].

    `front` is square, in the chain's columns, and carries what the states so far have added to
    the next one and to the calibration. The chain's last entry only passes its sums on to it.
    """
    width, update = len(front), front.reshape(-1)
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
        if dim == 9:
            add_gram(update, -1.0, rows, 9, width, 9, width)
        else:
            add_gram(update, -1.0, rows, dim, width, dim, width)


@kernel("f2")
def square_root(normal: Floats) -> None:
    cholesky_rows(normal.reshape(-1), len(normal), normal.shape[1])


@kernel("f2 f1 f2 f2")
def back_substitute(chain: Floats, delta: Floats, states: Floats, moved: Floats) -> None:
    """Move the states, from the last to the first, by the step that the later variables imply.

    `delta` is in the chain's columns: the step of the state that was moved last, room for another,
    the calibration's step, and the share of their own step that the states take.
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
        R, position = get_pose(state, 0)
        turn, _ = exp_and_left_jacobian(get_vec(delta, 0))
        put_mat(result, 0, 4, multiply(R, turn))
        result[3], result[7], result[11] = add(position, 1.0, apply(R, get_vec(delta, 3)))
        for r in range(6, dim):  # The velocity and the biases follow the pose's 16 numbers.
            result[10 + r] = state[10 + r] + delta[r]
