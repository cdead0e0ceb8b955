"""One CustomFactor for a whole recording, with the trajectory eliminated inside it."""

from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from typing import Any

import gtsam
import numpy as np

from .arrays import Floats
from .blocks import Block
from .inputs import Estimate, Keys, Measurements, Settings
from .kernels import chain as kernels
from .kernels.chain import STATE
from .kernels.dense import padded
from .model import Model
from .per_frame import set_jacobians
from .terms import Term
from .workers import Workers

# Work is cut at fixed places and summed in order, so the result is the same on any threads.
_BATCH = 512
_BACKTRACKING = (1.0, 0.3, 0.05)

# A step that the Hessian prices below this is shorter than one standard deviation. The linear
# model holds there, so its cost is predicted and not measured.
SMALL_STEP = 0.5


@dataclass(frozen=True, eq=False)
class _Point:
    """The cost at a calibration and a trajectory, and, unless it was predicted, its derivatives."""

    calibration: dict[Block, Floats]
    states: Floats
    residual: Floats
    jacobian: Floats | None = None
    chain: Floats = field(default_factory=lambda: np.zeros((0, 0)))  # See kernels/chain.py.
    state_saving: float = 0.0  # What the states' own Gauss-Newton step would take off the cost.

    @property
    def cost(self) -> float:
        return 0.5 * float(self.residual @ self.residual)


class Elimination:
    """The condensed factor's callback, and the trajectory that it carries."""

    def __init__(self, model: Model, workers: Workers) -> None:
        self._model, self._workers = model, workers
        starts = [0, *accumulate(block.kind.dim for block in model.free.values())]
        self._columns = [slice(*ends) for ends in pairwise(starts)]
        self.rows = starts[-1] + 1
        place = dict(zip(model.free.values(), starts, strict=False))
        self._targets = {
            term: np.array(
                [
                    place[block] + axis if block in place else -1
                    for block in term.blocks
                    for axis in range(block.kind.dim)
                ]
                + [self.rows - 1],
                np.int64,
            )
            for term in model.terms
        }
        self._anchor: _Point | None = None  # Where GTSAM last asked for Jacobians.
        self._latest: _Point | None = None

    def arguments(self) -> tuple[gtsam.noiseModel.Base, list[int], "Elimination"]:
        """For `gtsam.CustomFactor`."""
        return gtsam.noiseModel.Unit.Create(self.rows), list(self._model.free), self

    def __call__(self, _: gtsam.CustomFactor, values: gtsam.Values, jacobians: Any) -> Floats:
        point = self._at(values)
        if jacobians is not None:
            if point.jacobian is None:
                point = self._linearize(point.calibration, point.states)
            assert point.jacobian is not None
            self._anchor = self._latest = point
            set_jacobians(jacobians, point.jacobian, self._columns)
        return point.residual

    def states(self, values: gtsam.Values) -> Floats:
        return self._at(values).states

    def _at(self, values: gtsam.Values) -> _Point:
        calibration = {block: block.read(values) for block in self._model.free.values()}
        for known in (self._latest, self._anchor):
            if known and all((known.calibration[b] == v).all() for b, v in calibration.items()):
                return known
        self._latest = None  # Frees its memory for the next.
        if self._anchor is None:
            self._anchor = self._linearize(calibration, self._model.states)
            return self._anchor
        self._latest = self._step(self._anchor, calibration)
        return self._latest

    def _step(self, anchor: _Point, calibration: dict[Block, Floats]) -> _Point:
        assert anchor.jacobian is not None
        step = np.concatenate(
            [block.kind.local(anchor.calibration[block], v) for block, v in calibration.items()]
        )
        change = anchor.jacobian @ step
        expected = anchor.residual + change
        descending = expected @ expected <= 2 * anchor.cost
        # LM damps the calibration's step, but cannot see the states' own. Where it expects the
        # cost to fall and it rises, that one was too long.
        for share in _BACKTRACKING:
            states = anchor.states.copy()
            kernels.back_substitute(anchor.chain, np.append(step, share), anchor.states, states)
            if 0.5 * change @ change + anchor.state_saving < SMALL_STEP:
                expected[-1] = np.sqrt(max(expected[-1] ** 2 - 2 * anchor.state_saving, 0.0))
                return _Point(calibration, states, expected)
            point = self._linearize(calibration, states)
            if not descending or point.cost <= anchor.cost:
                break
        return point

    def _linearize(self, calibration: dict[Block, Floats], states: Floats) -> _Point:
        def batch(job: tuple[Term, int]) -> Floats:
            term, begin = job
            parameters = np.concatenate([calibration.get(b, b.value) for b in term.blocks])
            end = min(begin + _BATCH, len(term.first_states))
            return term.linearize(states, parameters, begin, end).reshape(end - begin, -1)

        jobs = [
            (term, begin)
            for term in self._model.terms
            for begin in range(0, len(term.first_states), _BATCH)
        ]
        batches = self._workers.map(batch, jobs)
        chain = np.zeros((len(states), STATE * padded(2 * STATE + self.rows)))
        corner = np.zeros((self.rows, padded(self.rows)))
        for (term, begin), factors in zip(jobs, batches, strict=True):
            first_states = term.first_states[begin : begin + _BATCH]
            kernels.accumulate(
                factors, term.rows, first_states, term.span, self._targets[term], chain, corner
            )
        finite = np.isfinite(corner).all()
        saving = kernels.eliminate(chain, corner)
        if not finite:  # Cholesky reads NaN as no information, which would pass for no cost.
            corner[-1, self.rows - 1] = np.inf
        jacobian, residual = corner[:, : self.rows - 1], corner[:, self.rows - 1]
        return _Point(calibration, states, residual, jacobian, chain, saving)


class CondensedFactor(gtsam.CustomFactor):
    """A recording's whole cost, as a factor on the calibration variables alone.

    Like GTSAM's smart factors, it eliminates the variables that only it uses. Its Jacobian is
    the square root of the Schur complement, and one more row holds the rest of the cost.

    It carries the trajectory, starting from `guess`. At new values it takes the Gauss-Newton step
    of the states from where it was last linearized, and its error is the true cost there. So the
    trajectory converges as an optimizer iterates. The IMU is integrated once, at the guess's time
    offset and biases; `Problem` and `optimize` repeat that until they settle.
    """

    def __init__(
        self,
        measurements: Measurements,
        guess: Estimate,
        settings: Settings = Settings(),
        keys: Keys = Keys(),
    ) -> None:
        self._model = Model(measurements, guess, settings, keys)
        self._elimination = Elimination(self._model, Workers(settings.threads))
        super().__init__(*self._elimination.arguments())

    def initial_values(self) -> gtsam.Values:
        """The factor's variables, at the guess."""
        return self._model.values()

    def estimate(self, values: gtsam.Values) -> Estimate:
        """The calibration in `values`, and the trajectory that goes with it."""
        return self._model.estimate(values, self._elimination.states(values))
