"""Terms of the cost. Each is a batch of similar factors, which either graph form can linearize."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple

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
    """The layout of a term's rows: the tangent of each of its inputs, and then the residual."""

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
        """Fill in a kernel's NamedTuple with the first column of each field's input."""
        starts = {entry.name: part.start for entry, part in self._slices.items()}
        return places(
            *map((starts | {"residual": self.residual} | others).__getitem__, places._fields)
        )


class TermName(NamedTuple):
    """What a term measures, and the index of the sensor that it belongs to."""

    role: str  # "camera", "imu", "drift", "tie", or a name that a `TermSource` chooses.
    sensor: int


Kernel = Callable[[Floats, Moved, int, int, Floats], None]


@dataclass(frozen=True, eq=False)
class Term:
    """Factors that each join one state, or two in a row, to blocks of calibration variables.

    `kernel(states, moved, begin, end, out)` fills in the whitened rows of factors `begin` to `end`.
    A term that is only a first-order approximation in a block says in `reach` how far each number
    of that block's tangent may move before the term must be built again.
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
        """Return the rows as an array of (factors, rows, columns padded with zeros)."""
        end = len(self.first_states) if end is None else end
        out = np.empty((end - begin, self.rows, self.columns.width))
        self.kernel(states, moved, begin, end, out)
        return out

    def residuals(self, rows: Floats) -> Floats:
        return rows[..., self.columns.residual]

    def residuals_at(self, states: Floats, moved: Mapping[Block, Floats] = {}) -> Floats:
        """Return the (factors, rows) residuals, without holding all Jacobians in memory."""
        residuals = np.empty((len(self.first_states), self.rows))
        for begin in range(0, len(residuals), _BATCH):
            part = residuals[begin : begin + _BATCH]
            part[:] = self.residuals(self.linearize(states, moved, begin, begin + len(part)))
        return residuals

    def scaled(self, scales: Floats) -> "Term":
        """Return the term with each (factor, row) scaled. This is quick if most scales are 1."""
        changed = np.flatnonzero((scales != 1).any(axis=1))

        def kernel(states: Floats, moved: Moved, begin: int, end: int, out: Floats) -> None:
            self.kernel(states, moved, begin, end, out)
            own = changed[slice(*np.searchsorted(changed, (begin, end)))]
            out[own - begin] *= scales[own, :, None]

        return replace(self, kernel=kernel) if len(changed) else self

    def on_states_alone(self, rows: Floats) -> "Term":
        """Return the linear term with the given `rows`, and with the calibration fixed.

        An image's rows are triangular, so those that involve no state are dropped. That changes the
        cost by a constant.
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
        """Return the term with one more block, which is linearized at 0.

        The block changes `entry` in proportion to each factor's `profile`. For a drift,
        the profile is the time.
        """
        own, columns = self.columns, Columns((*self.columns.inputs, block))

        def kernel(states: Floats, moved: Moved, begin: int, end: int, out: Floats) -> None:
            base = self.linearize(states, moved, begin, end)
            out[..., : own.residual] = base[..., : own.residual]
            out[..., columns[block]] = base[..., own[entry]] * profile[begin:end, None, None]
            out[..., columns.residual] = base[..., own.residual]
            out[..., columns.residual + 1 :] = 0.0

        return replace(self, kernel=kernel, columns=columns)
