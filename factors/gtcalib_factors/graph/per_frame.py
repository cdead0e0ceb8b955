"""A CustomFactor for each of a term's factors. Every state is then a GTSAM variable."""

import threading
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import gtsam
import numpy as np

from ..arguments import gtsam_key
from ..arrays import Floats
from ..terms.model import Model
from ..terms.term import Input, StatePart, Term

StateKeys = Sequence[Sequence[int]]  # For each frame, the keys of its state's parts.


def state_keys(model: Model) -> StateKeys:
    """List the keys of each frame's state, and check that no two variables share a key."""
    keys, drifting = model.keys, range(len(model.bias_parts))
    states = [
        (keys.pose(frame), keys.velocity(frame), *(keys.bias_at(imu, frame) for imu in drifting))
        for frame in range(len(model.states))
    ]
    taken = set(model.free)
    for key in (gtsam_key("a state's entry in keys", key) for state in states for key in state):
        if key in taken:
            raise ValueError(f"keys gives two variables the key {gtsam.DefaultKeyFormatter(key)}")
        taken.add(key)
    return states


def set_jacobians(jacobians: Any, parts: Sequence[Floats]) -> None:
    """Hand GTSAM one Jacobian for each key. It would crash on one that is missing or misshapen.

    The shapes need no check. Callers size each part by the `Kind` with which they read its
    variable, and that reading fails if the variable has another type or size.
    """
    if len(jacobians) != len(parts):
        raise ValueError(f"{len(parts)} Jacobians for {len(jacobians)} keys")
    for slot, part in enumerate(parts):
        jacobians[slot] = part


def term_factors(
    term: Term,
    keys: StateKeys,
    noise: gtsam.noiseModel.Base | None = None,
    ready: Mapping[Term, Floats] = {},
) -> list[gtsam.CustomFactor]:
    """Make a GTSAM factor for each factor of `term`.

    While `ready` holds the term's precomputed rows, the factors return those and read no variables.
    """
    states = np.zeros((len(keys), StatePart(len(keys[0])).numbers.start))
    moved = {block: block.value.copy() for block in term.blocks if block.key is not None}
    block_reads = [(numbers, block.kind.read, block.key) for block, numbers in moved.items()]
    state_reads = [(states[:, p.numbers], p.kind.read, p.index, p.later) for p in term.state_parts]
    # The factors share these buffers. The kernels let other threads run, so a lock guards them.
    out, lock = np.empty((1, term.rows, term.columns.width)), threading.Lock()
    rows = out[0]
    variables: list[Input] = [*term.state_parts, *moved]
    parts, residual = (
        [rows[:, term.columns[entry]] for entry in variables],
        term.residuals(rows),
    )

    def error(
        index: int,
        reads: list[tuple[Floats, Callable[[Any, int], Any], int]],
        _: gtsam.CustomFactor,
        values: gtsam.Values,
        jacobians: Any,
    ) -> Floats:
        if ready:  # No lock is needed, since only the thread that filled `ready` is running.
            rows[:] = ready[term][index]
            set_jacobians(jacobians, parts)
            return residual
        with lock:
            for target, read, key in reads:
                target[:] = read(values, key)
            term.kernel(states, moved, index, index + 1, out)
            if jacobians is not None:
                set_jacobians(jacobians, parts)
            return residual.copy()

    noise = noise or gtsam.noiseModel.Unit.Create(term.rows)
    factors = []
    for index, first in enumerate(term.first_states.tolist()):
        reads: list[Any] = [
            (numbers[first + later], read, keys[first + later][part])
            for numbers, read, part, later in state_reads
        ] + block_reads
        own_keys = [key for _, _, key in reads]
        factors.append(gtsam.CustomFactor(noise, own_keys, partial(error, index, reads)))
    return factors
