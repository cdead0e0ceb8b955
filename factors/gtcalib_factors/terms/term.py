"""Terms of the cost: batches of like factors, which either graph form can linearize."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate
from typing import Any, Literal, NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..geometry.dense import padded
from ..layout import STATE, span
from ..variables.blocks import Block, Moved
from ..variables.kinds import CONSTANT_BIAS, POINT3, POSE3, Kind

_STATE_PARTS = (("pose", POSE3), ("velocity", POINT3), ("bias", CONSTANT_BIAS))
_BATCH = 256  # Factors whose rows fit the processor's cache.


@dataclass(frozen=True)
class StatePart:
    """A variable of a factor's first state, or of the one after it.

    A state is T_board_imu, the velocity in the board's frame, and each IMU's bias if it drifts.
    """

    index: int
    later: bool = False

    @classmethod
    def bias_of(cls, imu: int) -> "StatePart":
        return cls(len(_STATE_PARTS) - 1 + imu)

    @property
    def name(self) -> str:
        return "next_" * self.later + _STATE_PARTS[min(self.index, len(_STATE_PARTS) - 1)][0]

    @property
    def kind(self) -> Kind:
        return _STATE_PARTS[min(self.index, len(_STATE_PARTS) - 1)][1]

    @property
    def numbers(self) -> slice:
        start = sum(StatePart(earlier).kind.size for earlier in range(self.index))
        return slice(start, start + self.kind.size)

    @property
    def tangent_start(self) -> int:
        return sum(StatePart(earlier).kind.dim for earlier in range(self.index))


Input = Block | StatePart
POSE_AND_VELOCITY = (StatePart(0), StatePart(1))
NEXT_POSE_AND_VELOCITY = (StatePart(0, later=True), StatePart(1, later=True))


def pack_states(T_board_imu: Floats, velocity: Floats, *biases: Floats) -> Floats:
    return np.hstack([T_board_imu.reshape(-1, POSE3.size), velocity, *biases])


def poses_of(states: Floats) -> Floats:
    return states[:, span(STATE, "pose")].reshape(-1, 4, 4)


class Columns:
    """A term's rows have the tangent of each of its inputs as columns, and then the residual."""

    def __init__(self, inputs: Sequence[Input]) -> None:
        *starts, self.residual = 0, *accumulate(entry.kind.dim for entry in inputs)
        self.inputs, self.width = tuple(inputs), padded(self.residual + 1)
        self._slices = {
            entry: slice(start, start + entry.kind.dim)
            for entry, start in zip(inputs, starts, strict=True)
        }

    def __getitem__(self, entry: Input) -> slice:
        return self._slices[entry]

    def named(self, places: Any, **others: int) -> Any:
        """Fill in a kernel's NamedTuple: where the input with each field's name starts."""
        starts = {entry.name: part.start for entry, part in self._slices.items()}
        return places(
            *map((starts | {"residual": self.residual} | others).__getitem__, places._fields)
        )


class TermName(NamedTuple):
    """What a term measures, and the index of the camera or the IMU that it belongs to."""

    role: Literal["camera", "imu", "drift", "tie"]
    sensor: int


Kernel = Callable[[Floats, Moved, int, int, Floats], None]


@dataclass(frozen=True, eq=False)
class Term:
    """Factor i ties the states from `first_states[i]` on to blocks of calibration variables.

    `kernel(states, moved, begin, end, out)` fills in the whitened rows of factors `begin` to `end`.
    A term that is first order in a block says in `reach` how far each of its tangent's numbers may
    move before the term must be made anew.
    """

    name: TermName
    kernel: Kernel
    first_states: Ints
    rows: int
    columns: Columns
    reach: Mapping[Block, float | Floats] = field(default_factory=dict)

    @cached_property
    def blocks(self) -> list[Block]:
        return [entry for entry in self.columns.inputs if isinstance(entry, Block)]

    @cached_property
    def state_parts(self) -> list[StatePart]:
        return [entry for entry in self.columns.inputs if isinstance(entry, StatePart)]

    def linearize(
        self,
        states: Floats,
        moved: Mapping[Block, Floats] = {},
        begin: int = 0,
        end: int | None = None,
    ) -> Floats:
        """(factors, rows, columns padded with zeros)"""
        end = len(self.first_states) if end is None else end
        out = np.empty((end - begin, self.rows, self.columns.width))
        self.kernel(states, moved, begin, end, out)
        return out

    def residuals(self, rows: Floats) -> Floats:
        return rows[..., self.columns.residual]

    def residuals_at(self, states: Floats, moved: Mapping[Block, Floats] = {}) -> Floats:
        """(factors, rows), without the memory for all the Jacobians at once."""
        residuals = np.empty((len(self.first_states), self.rows))
        for begin in range(0, len(residuals), _BATCH):
            part = residuals[begin : begin + _BATCH]
            part[:] = self.residuals(self.linearize(states, moved, begin, begin + len(part)))
        return residuals

    def scaled(self, scales: Floats) -> "Term":
        """With each (factor, row) multiplied by its entry. It is quick if most of those are 1."""
        changed = np.flatnonzero((scales != 1).any(axis=1))

        def kernel(states: Floats, moved: Moved, begin: int, end: int, out: Floats) -> None:
            self.kernel(states, moved, begin, end, out)
            own = changed[slice(*np.searchsorted(changed, (begin, end)))]
            out[own - begin] *= scales[own, :, None]

        return replace(self, kernel=kernel) if len(changed) else self

    def on_states_alone(self, rows: Floats) -> "Term":
        """From its `rows` at some point: the linear term there, with the calibration held.

        An image's rows are triangular, so those that touch no state can go. That loses a constant.
        """
        columns = Columns(self.state_parts)
        kept = rows[:, : columns.residual]
        narrow = np.zeros((*kept.shape[:2], columns.width))
        for part in self.state_parts:
            narrow[..., columns[part]] = kept[..., self.columns[part]]
        narrow[..., columns.residual] = self.residuals(kept)

        def kernel(states: Floats, moved: Moved, begin: int, end: int, out: Floats) -> None:
            out[:] = narrow[begin:end]

        return Term(self.name, kernel, self.first_states, narrow.shape[1], columns)

    def varying(self, entry: Input, block: Block, profile: Floats) -> "Term":
        """With one more block, linearized at 0: a change of `entry` that is `profile` times as
        large for each factor. A drift has the time as its profile."""
        own, columns = self.columns, Columns((*self.columns.inputs, block))

        def kernel(states: Floats, moved: Moved, begin: int, end: int, out: Floats) -> None:
            base = self.linearize(states, moved, begin, end)
            out[..., : own.residual] = base[..., : own.residual]
            out[..., columns[block]] = base[..., own[entry]] * profile[begin:end, None, None]
            out[..., columns.residual] = base[..., own.residual]
            out[..., columns.residual + 1 :] = 0.0

        return replace(self, kernel=kernel, columns=columns)
