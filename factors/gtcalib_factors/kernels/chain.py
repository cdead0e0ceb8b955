"""Elimination of the trajectory, a block-tridiagonal chain, from the normal equations.

Each state has 9 rows of [H_state,state | H_state,next | H_state,calibration | gradient].
`corner` holds the upper triangle of [[H_calibration, gradient], [., 2 cost]]. Rows of both
are padded to whole lanes.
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


@kernel("f2 i i1 i i1 f2 f2")
def accumulate(
    factors: Floats,
    rows: int,
    first_states: Ints,
    span: int,
    targets: Ints,
    chain: Floats,
    corner: Floats,
) -> None:
    """Add [J r]'[J r] of each factor, whose columns are `span` states and then calibration.

    `targets` gives each column after the states its place in `corner`, or -1 if it is fixed.
    """
    own, width, chain_width = span * STATE, factors.shape[1] // rows, chain.shape[1] // STATE
    normal = np.empty(width * width)
    fill_zero(normal)
    for i in range(len(first_states)):
        add_gram(normal, 1.0, factors[i], rows, width, 0, own + len(targets))
        for r in range(own):
            state, skipped = first_states[i] + r // STATE, r - r % STATE
            source, row = np.uint64(r * width), np.uint64((r - skipped) * chain_width)
            for c in range(own - skipped):
                chain[state, row + np.uint64(c)] += normal[source + np.uint64(skipped + c)]
            for c in range(len(targets)):
                if targets[c] >= 0:
                    target = row + np.uint64(2 * STATE + targets[c])
                    chain[state, target] += normal[source + np.uint64(own + c)]
        fill_zero(normal[: own * width])  # The calibration's own rows keep summing.
    for r in range(len(targets)):
        for c in range(r, len(targets)):
            low, high = min(targets[r], targets[c]), max(targets[r], targets[c])
            if low >= 0:
                corner[low, high] += normal[(own + r) * width + own + c]


@kernel("f2 f2")
def eliminate(chain: Floats, corner: Floats) -> float:
    """Block Cholesky, in place. Each state's rows become [U | Y_next | Y_calibration | z].

    `corner` becomes the square root of the Schur complement, with a last row for the rest of
    the cost. That includes what a step of the states would save, which is returned.
    """
    width, size = chain.shape[1] // STATE, len(corner)
    update = np.empty(width * width)
    fill_zero(update)
    for i in range(len(chain)):
        rows = chain[i]
        for r in range(STATE):
            row, source = rows[r * width :], update[(STATE + r) * width :]
            for c in range(STATE):
                row[c] += source[STATE + c]
            for c in range(np.uint64(2 * STATE), np.uint64(width)):
                row[c] += source[c]
        fill_zero(update[: 2 * STATE * width])
        cholesky_rows(rows, STATE, width)
        add_gram(update, -1.0, rows, STATE, width, STATE, 2 * STATE + size)
    for r in range(size):
        for c in range(r, size if r < size - 1 else r):
            corner[r, c] += update[(2 * STATE + r) * width + 2 * STATE + c]
    cholesky_rows(corner.reshape(-1), size, corner.shape[1])
    return -0.5 * update[(2 * STATE + size - 1) * (width + 1)]


@kernel("f2 f1 f2 f2")
def back_substitute(chain: Floats, step: Floats, states: Floats, moved: Floats) -> None:
    """Move the states as the calibration's `step` implies. Its last entry scales their own step."""
    width = chain.shape[1] // STATE
    delta = np.empty(width)  # This state's step, the next state's, and the calibration's.
    fill_zero(delta)
    for c in range(len(step)):
        delta[2 * STATE + c] = step[c]
    for i in range(len(chain) - 1, -1, -1):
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
