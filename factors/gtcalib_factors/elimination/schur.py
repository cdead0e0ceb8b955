"""The Schur complement of the trajectory: the linear system that is left for the calibration."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate, pairwise

import numpy as np

from ..arrays import Floats, Ints
from ..geometry.dense import aligned_zeros, padded
from ..layout import STATE, STATE_TANGENT
from ..terms.term import StatePart, Term
from ..variables.blocks import Block
from ..workers import Workers
from . import chain as kernels

# Threads sum segments of the chain, which are then eliminated in order. The cuts do not depend
# on the number of threads, so neither does the result.
_SEGMENT_STATES = 400  # The most in a segment. The number of segments is even, to suit two threads.
_FEW_STATES = 100  # A shorter chain is one segment, since a second thread would not pay.
# Arrays with more numbers than this are computed again instead of being kept for later use. It is
# 80 MB, or about two minutes of a stereo recording.
MANY_NUMBERS = 10**7

Rows = Callable[[Term, int, int], Floats]  # Gives [J r] of a term's factors between two indices.
Scales = Mapping[Term, Floats]  # A weight for each (factor, row) of a term. The default is 1.

_UNSCALED = np.zeros((0, 0))


@dataclass(frozen=True, eq=False)
class Reduced:
    """The linear system of the calibration alone, after the states have been eliminated.

    `jacobian` is the square root of the Schur complement. The last entry of `residual` holds the
    rest of the cost, including `state_saving`, so that half its squared norm is the true cost.
    """

    jacobian: Floats
    residual: Floats
    state_saving: float  # How much the states' own Gauss-Newton step would reduce the cost.
    segments: list[Floats]  # The eliminated rows of the states. chain.py describes their layout.
    dim: int  # The dimension of a state's tangent space.

    def release_if_large(self) -> None:
        """Free the `segments` if they take much memory. Only `moved_states` needs them."""
        if sum(segment.size for segment in self.segments) > MANY_NUMBERS:
            self.segments.clear()

    def moved_states(self, states: Floats, step: Floats, share: float = 1.0) -> Floats:
        """Return the states after the calibration's `step` and a `share` of their own step."""
        moved, delta = states.copy(), np.zeros(self.segments[0].shape[1] // self.dim)
        delta[2 * self.dim : 2 * self.dim + len(step) + 1] = *step, share
        part = slice(len(states), None)
        for segment in reversed(self.segments):
            part = slice(part.start - len(segment) + 1, part.start)
            kernels.back_substitute(segment, delta, states[part], moved[part])
        return moved


@dataclass(frozen=True, eq=False)
class _Layout:
    """Where a term's columns and factors go in the chain."""

    rest: Ints  # The entries of the term's sums that involve no state, and their places in `front`.
    moves: Ints  # See `kernels.accumulate`.
    cuts: list[int]  # The index of the term's first factor in each segment.


@lru_cache(64)  # Every iteration of the solver asks for the same moves.
def _moves(places: tuple[int, ...], own_width: int, dim: int, width: int) -> tuple[Ints, Ints]:
    """Compute a `_Layout`'s `rest` and `moves`.

    `places` gives the column of `front` for each of the term's columns. It is negative for the
    columns of fixed variables.
    """
    front = np.array(places)
    own = np.flatnonzero(front >= 0)
    row, column = (own[index] for index in np.nonzero(own[:, None] <= own))
    low, high = np.minimum(front[row], front[column]), np.maximum(front[row], front[column])
    # In a state's rows of the chain, its own columns come first.
    high -= dim * ((low >= dim) & (high < 2 * dim))
    moves, of_states = np.array([row * own_width + column, low * width + high]), low < 2 * dim
    return moves.compress(~of_states, axis=1), moves.compress(of_states, axis=1)


class ChainSystem:
    """Builds the normal equations of the terms, and eliminates the states from them."""

    def __init__(
        self,
        terms: Iterable[Term],
        free: Iterable[Block],
        states: Floats,
        workers: Workers,
        cuts: Sequence[int] = (),
    ) -> None:
        """`cuts` are the states at which `growing` splits the recording into parts."""
        free = list(free)
        starts = [0, *accumulate(block.kind.dim for block in free)]
        self.columns = [slice(*ends) for ends in pairwise(starts)]
        self.size = starts[-1] + 1
        self._dim = states.shape[1] - STATE.size + STATE_TANGENT.size
        self._width = padded(2 * self._dim + self.size)
        self._cuts, self._last_of_parts = [0], set[int]()
        multiple = 1 if cuts or len(states) < _FEW_STATES else 2
        for first, end in pairwise([0, *cuts, len(states)]):
            count = multiple * max(-(-(end - first) // (multiple * _SEGMENT_STATES)), 1)
            self._cuts += (first + (index + 1) * (end - first) // count for index in range(count))
            self._last_of_parts.add(len(self._cuts) - 2)
        self._workers = workers
        place = dict(zip(free, starts, strict=False))
        self._layouts = {term: self._layout(term, place) for term in terms}

    def _layout(self, term: Term, place: dict[Block, int]) -> _Layout:
        dim, targets = self._dim, list[int]()
        for entry in term.columns.inputs:
            if isinstance(entry, StatePart):
                first = entry.later * dim + entry.tangent_start
            else:
                first = 2 * dim + place[entry] if entry in place else -entry.kind.dim
            targets += range(first, first + entry.kind.dim)
        front = (*targets, 2 * dim + self.size - 1)
        cuts = np.searchsorted(term.first_states, self._cuts).tolist()
        return _Layout(*_moves(front, term.columns.width, dim, self._width), cuts)

    def _sum_segment(self, index: int, rows: Rows, scales: Scales) -> tuple[Floats, list[Floats]]:
        first, last = self._cuts[index : index + 2]
        segment, sums = aligned_zeros(last - first + 1, self._dim * self._width), []
        for term, layout in self._layouts.items():
            begin, end = layout.cuts[index : index + 2]
            width = term.columns.width
            sums.append(aligned_zeros(width, width))
            factors = rows(term, begin, end).reshape(end - begin, term.rows * width)
            shape, states = (
                (term.rows, term.columns.residual + 1),
                term.first_states[begin:end] - first,
            )
            scale = scales[term][begin:end] if term in scales else _UNSCALED
            kernels.accumulate(factors, scale, *shape, states, layout.moves, segment, sums[-1])
        return segment, sums

    def _eliminate(
        self, rows: Rows, scales: Scales, front: Floats, rest: Floats
    ) -> Iterator[Floats]:
        """Eliminate the segments in order, and yield each one.

        `front` accumulates the updates from the elimination, and `rest` accumulates the entries
        of the normal equations that involve no state.
        """
        indices = range(len(self._cuts) - 1)
        for segment, sums in self._workers.map(
            lambda i: self._sum_segment(i, rows, scales), indices
        ):
            kernels.eliminate(segment, front)
            for total, layout in zip(sums, self._layouts.values(), strict=True):
                rest.ravel()[layout.rest[1]] += total.ravel()[layout.rest[0]]
            yield segment

    def _root(self, normal: Floats, first: int) -> Floats:
        """Return the upper Cholesky factor of `normal`, from row and column `first` on."""
        part = slice(first, 2 * self._dim + self.size)
        size = part.stop - first
        root = np.zeros((size, padded(size)))
        root[:, :size] = normal[part, part]
        finite = np.isfinite(root).all()
        kernels.square_root(root)
        if not finite:  # Cholesky treats NaN as no information, which would look like zero cost.
            root[:] = 0.0
            root[-1, size - 1] = np.inf
        return root[:, :size]

    def reduce(self, rows: Rows) -> Reduced:
        front, rest = self._empty_sums()
        return self._reduced(list(self._eliminate(rows, {}, front, rest)), front, rest)

    def marginal(self, rows: Rows, scales: Scales) -> tuple[Reduced, float]:
        """Return the reduced system, and the log determinant of the states' Hessian.

        The segments are not kept. The determinant leaves out directions that have no information.
        """
        (front, rest), log_determinant = self._empty_sums(), 0.0
        for segment in self._eliminate(rows, scales, front, rest):
            pivots = segment[:-1, :: self._width + 1]
            log_determinant += 2 * float(np.log(pivots[pivots > 0]).sum())
        return self._reduced([], front, rest), log_determinant

    def _empty_sums(self) -> tuple[Floats, Floats]:
        return aligned_zeros(self._width, self._width), np.zeros((self._width, self._width))

    def _reduced(self, segments: list[Floats], front: Floats, rest: Floats) -> Reduced:
        last = 2 * self._dim + self.size - 1
        state_saving, front[last, last] = -0.5 * front[last, last], 0.0
        root = self._root(front + rest, 2 * self._dim)
        return Reduced(root[:, :-1], root[:, -1], state_saving, segments, self._dim)

    def growing(self, rows: Rows, scales: Scales) -> Iterator[Floats]:
        """Yield the calibration's [J r]'[J r] from the first part, the first two, and so on."""
        front, rest = self._empty_sums()
        own = slice(2 * self._dim, 2 * self._dim + self.size)
        for index, _ in enumerate(self._eliminate(rows, scales, front, rest)):
            if index not in self._last_of_parts:
                continue
            # Eliminate the next segment's first state too. What remains may be singular in many
            # directions, so its square root is not taken.
            dim, normal = self._dim, front + rest
            state, left = self._root(normal, dim)[:dim, dim:], np.triu(normal[own, own])
            yield left + np.triu(left, 1).T - state.T @ state
