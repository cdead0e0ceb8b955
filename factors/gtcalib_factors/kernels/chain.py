"""Elimination of the trajectory, a block-tridiagonal chain, from the normal equations.

Each state has 9 rows of [H_state,state | H_state,next | H_state,calibration | gradient],
padded to whole lanes.
"""

import numpy as np

from ..arrays import Floats, Ints
from .algebra import (
    add,
    apply,
    exp_and_left_jacobian,
    get_pose,
    get_vec,
    multiply,
    put_mat,
    put_vec,
)
from .dense import add_gram, cholesky_rows, fill_zero
from .jit import kernel

STATE = 9


@kernel("f2 i i i1 i2 f2 f2")
def accumulate(
    factors: Floats,
    rows: int,
    span: int,
    first_states: Ints,
    moves: Ints,
    chain: Floats,
    sums: Floats,
) -> None:
    """Add [J r]'[J r] of each factor, whose first columns are those of `span` states.

    The states' rows of that product go to the chain: entry `moves[0]` to `moves[1]`, counted from
    the factor's first state. The other rows are summed in `sums`.
    """
    width, flat, normal = len(sums), chain.reshape(-1), sums.reshape(-1)
    columns = moves[0, -1] % width + 1
    for i in range(len(first_states)):
        if rows == 9:  # The usual counts as constants, so that their sums unroll.
            add_gram(normal, 1.0, factors[i], 9, width, 0, columns)
        elif rows == 7:
            add_gram(normal, 1.0, factors[i], 7, width, 0, columns)
        else:
            add_gram(normal, 1.0, factors[i], rows, width, 0, columns)
        start = first_states[i] * chain.shape[1]
        for k in range(moves.shape[1]):
            flat[np.uint64(start + moves[1, k])] += normal[np.uint64(moves[0, k])]
        fill_zero(normal[: span * STATE * width])


@kernel("f2 f2")
def eliminate(chain: Floats, front: Floats) -> None:
    """Block Cholesky, in place. Each state's rows become [U | Y_next | Y_calibration | z].

    `front` is square, in the chain's columns, and carries what the states so far have added to
    the next one and to the calibration. The chain's last entry only passes its sums on to it.
    """
    width, update = len(front), front.reshape(-1)
    for i in range(len(chain)):
        rows = chain[i]
        for r in range(STATE):
            row, source = np.uint64(r * width), np.uint64((STATE + r) * width)
            for c in range(np.uint64(STATE)):
                rows[row + c] += update[source + np.uint64(STATE) + c]
                update[source + np.uint64(STATE) + c] = rows[row + c] * (i == len(chain) - 1)
            for c in range(np.uint64(2 * STATE), np.uint64(width)):
                rows[row + c] += update[source + c]
                update[source + c] = rows[row + c] * (i == len(chain) - 1)
        if i < len(chain) - 1:
            cholesky_rows(rows, STATE, width)
            add_gram(update, -1.0, rows, STATE, width, STATE, width)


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
    for i in range(len(states) - 1, -1, -1):
        for r in range(STATE):
            delta[STATE + r] = delta[r]
        for r in range(STATE - 1, -1, -1):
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
        put_vec(result, 16, add(get_vec(state, 16), 1.0, get_vec(delta, 6)))
