"""Terms of the cost: batches of like factors, which either graph form can linearize."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Floats, Ints
from ..geometry.dense import padded
from .blocks import BIAS, POSE, VELOCITY, Block, Kind


@dataclass(frozen=True)
class StatePart:
    """A variable of a factor's first state, or of the one after it.

    A state is T_board_imu, the velocity in the board's frame, and each IMU's bias if it drifts.
    """

    index: int
    later: bool = False

    @property
    def kind(self) -> Kind:
        return (POSE, VELOCITY, BIAS)[min(self.index, 2)]

    @property
    def numbers(self) -> slice:
        start = sum(StatePart(earlier).kind.size for earlier in range(self.index))
        return slice(start, start + self.kind.size)

    @property
    def tangent_start(self) -> int:
        return sum(StatePart(earlier).kind.dim for earlier in range(self.index))


Input = Block | StatePart
STATE = (StatePart(0), StatePart(1))
NEXT_STATE = (StatePart(0, later=True), StatePart(1, later=True))


def pack_states(T_board_imu: Floats, velocity: Floats, *biases: Floats) -> Floats:
    return np.hstack([T_board_imu.reshape(-1, 16), velocity, *biases])


@dataclass(frozen=True, eq=False)
class Term:
    """Factor i ties the states from `first_states[i]` on to blocks of calibration variables.

    Its whitened rows have the tangent of each input as their columns, and then the residual.
    `kernel(states, parameters, begin, end, out)` fills them in for factors `begin` to `end`,
    where `parameters` are the blocks' numbers, joined.
    """

    kernel: Callable[[Floats, Floats, int, int, Floats], None]
    first_states: Ints
    rows: int
    inputs: tuple[Input, ...]

    @cached_property
    def blocks(self) -> list[Block]:
        return [entry for entry in self.inputs if isinstance(entry, Block)]

    @cached_property
    def columns(self) -> dict[Input, slice]:
        ends = np.cumsum([entry.kind.dim for entry in self.inputs]).tolist()
        return {e: slice(end - e.kind.dim, end) for e, end in zip(self.inputs, ends, strict=True)}

    @cached_property
    def residual(self) -> int:
        """Its column."""
        return sum(entry.kind.dim for entry in self.inputs)

    @property
    def width(self) -> int:
        return padded(self.residual + 1)

    def parameters(self, changed: Mapping[Block, Floats] = {}) -> Floats:
        return np.concatenate([[], *(changed.get(block, block.value) for block in self.blocks)])

    def linearize(
        self, states: Floats, parameters: Floats, begin: int = 0, end: int | None = None
    ) -> Floats:
        """(factors, rows, columns padded with zeros)"""
        end = len(self.first_states) if end is None else end
        out = np.empty((end - begin, self.rows * self.width))
        self.kernel(states, parameters, begin, end, out)
        return out.reshape(end - begin, self.rows, self.width)


def extended(term: Term, inputs: Sequence[Input], jacobian: Floats, state_origin: Floats) -> Term:
    """`term`, with more inputs that act on its residual linearly, through a whitened `jacobian`.

    Blocks act by how far they are from their own value, and a part of a state from `state_origin`.
    """
    own = len(term.parameters())
    shape = replace(term, inputs=(*term.inputs, *inputs))

    def kernel(states: Floats, parameters: Floats, begin: int, end: int, out: Floats) -> None:
        rows = out.reshape(end - begin, term.rows, shape.width)
        base = term.linearize(states, parameters[:own], begin, end)
        rows[..., : term.residual] = base[..., : term.residual]
        rows[..., term.residual : shape.residual] = jacobian[begin:end]
        rows[..., shape.residual :] = 0.0
        residual, at = base[..., term.residual], own
        for entry in inputs:
            part = rows[..., shape.columns[entry]]
            if isinstance(entry, StatePart):
                change = states[term.first_states[begin:end], entry.numbers] - state_origin
                residual += np.einsum("nrc,nc->nr", part, change)
                continue
            change = entry.kind.local(entry.value, parameters[at : at + entry.kind.size])
            residual += part @ change
            at += entry.kind.size
            if entry.kind.d_local:
                part[:] = part @ entry.kind.d_local(change)
        rows[..., shape.residual] = residual

    return replace(shape, kernel=kernel)
