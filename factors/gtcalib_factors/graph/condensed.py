"""One CustomFactor for a whole recording, with the trajectory eliminated inside it."""

from dataclasses import dataclass
from typing import Any

import gtsam
import numpy as np

from ..arrays import Floats
from ..workers import Workers
from .blocks import Block
from .inputs import Estimate, Keys, Measurements, Settings
from .model import Model
from .per_frame import set_jacobians
from .schur import ChainSystem, Reduced

_BACKTRACKING = (1.0, 0.3, 0.05)

# A step that the Hessian prices below this is within the noise: 2.5 standard deviations, shared
# by all variables. The linear model holds there, so its cost is predicted and not measured.
SMALL_STEP = 3.0
LINEAR_RANGE = 1e-2  # But no further than this, which a variable that is barely determined goes.


@dataclass(frozen=True, eq=False)
class _Point:
    """The cost at a calibration and a trajectory, and, unless it was predicted, its derivatives."""

    calibration: dict[Block, Floats]
    states: Floats
    residual: Floats
    reduced: Reduced | None = None

    @property
    def cost(self) -> float:
        return 0.5 * float(self.residual @ self.residual)


class Elimination:
    """The condensed factor's callback, and the trajectory that it carries."""

    def __init__(self, model: Model, workers: Workers) -> None:
        self._model = model
        self._system = ChainSystem(model.terms, list(model.free.values()), model.states, workers)
        self._anchor: _Point | None = None  # Where GTSAM last asked for Jacobians.
        self._latest: _Point | None = None

    def arguments(self) -> tuple[gtsam.noiseModel.Base, list[int], "Elimination"]:
        """For `gtsam.CustomFactor`."""
        return gtsam.noiseModel.Unit.Create(self._system.size), list(self._model.free), self

    def __call__(self, _: gtsam.CustomFactor, values: gtsam.Values, jacobians: Any) -> Floats:
        point = self._at(values)
        if jacobians is not None:
            if point.reduced is None:
                point = self._linearize(point.calibration, point.states)
            assert point.reduced is not None
            self._anchor = self._latest = point
            set_jacobians(jacobians, [point.reduced.jacobian[:, c] for c in self._system.columns])
        return point.residual

    def states(self, values: gtsam.Values) -> Floats:
        return self._at(values).states

    def _at(self, values: gtsam.Values) -> _Point:
        calibration = self._model.read(values)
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
        reduced = anchor.reduced
        assert reduced is not None
        step = np.concatenate(
            [block.kind.local(anchor.calibration[block], v) for block, v in calibration.items()]
        )
        change = reduced.jacobian @ step
        expected = anchor.residual + change
        descending = expected @ expected <= 2 * anchor.cost
        price = 0.5 * change @ change + reduced.state_saving
        small = price < SMALL_STEP and np.abs(step).max() < LINEAR_RANGE
        # LM damps the calibration's step, but cannot see the states' own. Where it expects the
        # cost to fall and it rises, that one was too long.
        for share in _BACKTRACKING:
            states = reduced.moved_states(anchor.states, step, share)
            if small:
                expected[-1] = np.sqrt(max(expected[-1] ** 2 - 2 * reduced.state_saving, 0.0))
                return _Point(calibration, states, expected)
            point = self._linearize(calibration, states)
            if not descending or point.cost <= anchor.cost:
                break
        return point

    def _linearize(self, calibration: dict[Block, Floats], states: Floats) -> _Point:
        parameters = {term: term.parameters(calibration) for term in self._model.terms}
        reduced = self._system.reduce(
            lambda term, begin, end: term.linearize(states, parameters[term], begin, end)
        )
        return _Point(calibration, states, reduced.residual, reduced)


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
        workers = Workers(settings.threads)
        self._model = Model(measurements, guess, settings, keys)
        self._elimination = Elimination(self._model, workers)
        super().__init__(*self._elimination.arguments())

    def initial_values(self) -> gtsam.Values:
        """The factor's variables, at the guess."""
        return self._model.values()

    def estimate(self, values: gtsam.Values) -> Estimate:
        """The calibration in `values`, and the trajectory that goes with it."""
        return self._model.estimate(values, self._elimination.states(values))
