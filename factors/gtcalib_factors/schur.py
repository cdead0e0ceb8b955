"""The Schur complement of the trajectory: the linear system that is left for the calibration."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from .arrays import Floats, Ints
from .blocks import Block
from .kernels import chain as kernels
from .kernels.chain import STATE
from .kernels.dense import aligned_zeros, padded
from .terms import Term
from .workers import Workers

# Threads sum segments of the chain, which are then eliminated in order. The cuts do not depend
# on the number of threads, so neither does the result.
_SEGMENT_STATES = 400  # At most. Their number is even, to suit two threads.

Rows = Callable[[Term, int, int], Floats]  # Of a term's factors, from one index to another.


@dataclass(frozen=True, eq=False)
class Reduced:
    """`jacobian` is the complement's square root. The residual's last entry is the rest of the
    cost, `state_saving` included, so that half its square is the true cost."""

    jacobian: Floats
    residual: Floats
    state_saving: float  # What the states' own Gauss-Newton step would take off the cost.
    segments: list[Floats]  # Eliminated, as in kernels/chain.py.

    def moved_states(self, states: Floats, step: Floats, share: float = 1.0) -> Floats:
        """The states after the calibration's `step`, and `share` of their own."""
        moved, delta = states.copy(), np.zeros(self.segments[0].shape[1] // STATE)
        delta[2 * STATE : 2 * STATE + len(step) + 1] = *step, share
        part = slice(len(states), None)
        for segment in reversed(self.segments):
            part = slice(part.start - len(segment) + 1, part.start)
            kernels.back_substitute(segment, delta, states[part], moved[part])
        return moved


@dataclass(frozen=True, eq=False)
class _Layout:
    """Where a term's columns and factors go."""

    own: Ints  # Its free columns, the residual's included.
    front: Ints  # Their columns in the chain.
    moves: Ints  # See `kernels.accumulate`.
    cuts: list[int]  # Its first factor in each segment.


class ChainSystem:
    def __init__(
        self, terms: Sequence[Term], free: Sequence[Block], states: int, workers: Workers
    ) -> None:
        starts = [0, *accumulate(block.kind.dim for block in free)]
        self.columns = [slice(*ends) for ends in pairwise(starts)]
        self.size = starts[-1] + 1
        self._width = padded(2 * STATE + self.size)
        count = 2 * -(-states // (2 * _SEGMENT_STATES))
        self._cuts = [index * states // count for index in range(count + 1)]
        self._workers = workers
        place = dict(zip(free, starts, strict=False))
        self._layouts = {term: self._layout(term, place) for term in terms}

    def _layout(self, term: Term, place: dict[Block, int]) -> _Layout:
        targets = list(range(term.span * STATE))
        for block in term.blocks:
            axes = range(block.kind.dim)
            targets += [2 * STATE + place[block] + a if block in place else -1 for a in axes]
        front = np.array([*targets, 2 * STATE + self.size - 1])
        own = np.flatnonzero(front >= 0)
        row, column = np.nonzero(np.arange(term.span * STATE)[:, None] <= own)
        column = own[column]
        # In the second state's rows, its own columns come first.
        target = front[column] - STATE * ((row >= STATE) & (column < 2 * STATE))
        moves = np.array([row * padded(term.columns) + column, row * self._width + target])
        cuts = np.searchsorted(term.first_states, self._cuts).tolist()
        return _Layout(own, front[own], moves, cuts)

    def _sum_segment(self, index: int, rows: Rows) -> tuple[Floats, list[Floats]]:
        first, last = self._cuts[index : index + 2]
        segment, sums = aligned_zeros(last - first + 1, STATE * self._width), []
        for term, layout in self._layouts.items():
            begin, end = layout.cuts[index : index + 2]
            width = padded(term.columns)
            sums.append(aligned_zeros(width, width))
            factors = rows(term, begin, end).reshape(end - begin, term.rows * width)
            states = term.first_states[begin:end] - first
            kernels.accumulate(
                factors, term.rows, term.span, states, layout.moves, segment, sums[-1]
            )
        return segment, sums

    def reduce(self, rows: Rows) -> Reduced:
        front, segments, all_sums = aligned_zeros(self._width, self._width), [], []
        indices = range(len(self._cuts) - 1)
        for segment, sums in self._workers.map(lambda i: self._sum_segment(i, rows), indices):
            kernels.eliminate(segment, front)
            segments.append(segment)
            all_sums.append(sums)
        end = 2 * STATE + self.size
        state_saving = -0.5 * front[end - 1, end - 1]
        front[end - 1, end - 1] = 0.0
        for index, layout in enumerate(self._layouts.values()):
            total = np.triu(sum(sums[index] for sums in all_sums))
            total += np.triu(total, 1).T
            front[layout.front[:, None], layout.front] += total[layout.own[:, None], layout.own]
        root = np.zeros((self.size, padded(self.size)))
        root[:, : self.size] = front[2 * STATE : end, 2 * STATE : end]
        finite = np.isfinite(root).all()
        kernels.square_root(root)
        if not finite:  # Cholesky reads NaN as no information, which would pass for no cost.
            root[:] = 0.0
            root[-1, self.size - 1] = np.inf
        return Reduced(root[:, : self.size - 1], root[:, self.size - 1], state_saving, segments)
