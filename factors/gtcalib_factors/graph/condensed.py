"""One CustomFactor for a whole recording, with the trajectory eliminated inside it."""

import math
import threading
from dataclasses import dataclass, replace
from typing import Any

import gtsam
import numpy as np

from ..arguments import check_type
from ..arrays import Floats
from ..elimination.schur import ChainSystem, Reduced
from ..terms.measurements import Measurements
from ..terms.model import Model
from ..variables.blocks import Moved
from ..variables.estimate import Estimate
from ..variables.keys import Keys
from ..variables.settings import Settings
from ..workers import Workers
from .per_frame import set_jacobians

# A step that changes the quadratic cost by less than this is within the noise: 2.5 sigma, shared by
# all variables. The linear model is valid there, so the cost is predicted and not evaluated.
SMALL_STEP = 3.0
LINEAR_RANGE = 1e-2  # A barely determined variable can step further, and then it is evaluated.

_BACKTRACKING = (1.0, 0.3, 0.05)  # The shares of their own step that the states try in turn.
_SLIGHT_SHARE = 0.1  # If their own step is less of the whole than this, shortening it is no use.
_REMEMBERED = 8  # Earlier linearization points. Each costs one trajectory's memory.
_SETTLING_STEPS = 30  # Gauss-Newton needs under ten, from any trajectory that it can correct.
_ROUNDING = 1e-6  # Recordings that share a variable may have its value this differently.


@dataclass(frozen=True, eq=False)
class _Point:
    """The cost at a calibration and a trajectory, with its derivatives if they were computed."""

    calibration: Moved
    states: Floats
    residual: Floats
    reduced: Reduced | None = None

    @property
    def cost(self) -> float:
        cost = 0.5 * float(self.residual @ self.residual)
        return cost if math.isfinite(cost) else math.inf

    def distance(self, calibration: Moved) -> float:
        """Return the Euclidean distance to another calibration's numbers. NaN gives NaN."""
        own = [self.calibration[block] for block in calibration]
        return math.dist(
            np.concatenate(own).tolist(), np.concatenate([*calibration.values()]).tolist()
        )


class Elimination:
    """The condensed factor's callback, which also carries the trajectory.

    The trajectory follows the points at which GTSAM asks for Jacobians. The last of them is called
    the anchor. Asking only for an error changes nothing. The cheapest earlier points are
    remembered, and if an optimizer comes back near one, that point's trajectory is used again.
    """

    def __init__(self, model: Model, workers: Workers) -> None:
        self._model = model
        self._system = ChainSystem(model.terms.values(), model.free.values(), model.states, workers)
        self._anchor: _Point | None = None
        self._earlier: list[_Point] = []
        self._latest: _Point | None = None  # Kept, since GTSAM asks for each point twice.
        self._lock = threading.Lock()  # The kernels let other threads run.

    def arguments(self) -> tuple[gtsam.noiseModel.Base, list[int], "Elimination"]:
        """Return the arguments for `gtsam.CustomFactor`."""
        return gtsam.noiseModel.Unit.Create(self._system.size), list(self._model.free), self

    def __call__(self, _: gtsam.CustomFactor, values: gtsam.Values, jacobians: Any) -> Floats:
        calibration = self._model.read(values)
        with self._lock:
            point = self._at(calibration)
            if jacobians is not None:
                point = self._anchor_at(point)
                assert point.reduced is not None
                jacobian = point.reduced.jacobian
                set_jacobians(jacobians, [jacobian[:, part] for part in self._system.columns])
            return point.residual

    def cost_after_step(self, values: gtsam.Values) -> float:
        """Return a trial's cost. The states take their step even if the calibration is fixed."""
        calibration = self._model.read(values)
        with self._lock:
            if self._latest and not self._latest.reduced:  # Its cost was only predicted.
                self._latest = None
            point = self._at(calibration)
            if point is self._anchor:
                point = self._latest = min(point, self._step(point, calibration), key=_cost)
            return point.cost

    def trust(self, values: gtsam.Values) -> None:
        """Take the step from the anchor to `values` without evaluating its cost."""
        calibration = self._model.read(values)
        with self._lock:
            assert self._anchor is not None
            self._latest = self._step(self._anchor, calibration, trusted=True)

    @property
    def state_saving(self) -> float:
        """By how much the states' own step from the anchor would lower the cost."""
        return self._anchor.reduced.state_saving if self._anchor and self._anchor.reduced else 0.0

    def states(self, values: gtsam.Values) -> Floats:
        """Return the trajectory that belongs to `values`.

        An optimizer that cannot move the calibration stops at the anchor, before the trajectory has
        converged. In that case the trajectory is solved to the end here.
        """
        calibration = self._model.read(values)
        with self._lock:
            if self._anchor is None:
                return self._model.states
            point = self._at(calibration)
            for _ in range(_SETTLING_STEPS if point is self._anchor else 0):
                before, point = point, min(point, self._step(point, calibration), key=_cost)
                if point is before or point.reduced is None:
                    break
            if point.reduced:  # A new model usually follows, which needs the memory.
                point.reduced.release_if_large()
            return point.states

    def _anchor_at(self, point: _Point) -> _Point:
        if point.reduced is None:
            point = self._latest = self._linearize(point.calibration, point.states)
        if point.cost == math.inf or point is self._anchor:
            return point
        if self._anchor:
            self._earlier.append(replace(self._anchor, reduced=None))
            self._earlier = sorted(self._earlier, key=_cost)[:_REMEMBERED]
        else:  # The guess's cost is unknown, so it counts as 0, and is tried whenever it is nearer.
            guess = {block: block.value for block in point.calibration}
            if point.distance(guess) > _ROUNDING:
                self._earlier.append(_Point(guess, self._model.states, np.zeros(1)))
        self._anchor = point
        return point

    def _at(self, calibration: Moved) -> _Point:
        for known in (self._latest, self._anchor):
            if known and known.distance(calibration) == 0:
                return known
        self._latest = None  # Frees its memory for the next.
        self._latest = self._reach(calibration)
        return self._latest

    def _reach(self, calibration: Moved) -> _Point:
        """Step to a calibration from the anchor, or from a cheaper point that is nearer."""
        anchor = self._anchor
        if anchor is None:
            return self._linearize(calibration, self._model.states)
        cheaper = [point for point in self._earlier if point.cost < anchor.cost]
        nearest = min([anchor, *cheaper], key=lambda point: point.distance(calibration))
        if nearest is anchor:
            return self._step(anchor, calibration)
        nearest = self._linearize(nearest.calibration, nearest.states)
        if nearest.distance(calibration) == 0:
            return nearest
        return min(self._step(nearest, calibration), self._step(anchor, calibration), key=_cost)

    def _step(self, start: _Point, calibration: Moved, trusted: bool = False) -> _Point:
        reduced = start.reduced
        assert reduced is not None
        step = np.concatenate(
            [block.kind.local(start.calibration[block], v) for block, v in calibration.items()]
        )
        change = reduced.jacobian @ step
        expected = start.residual + change
        descending = expected @ expected <= 2 * start.cost
        length = 0.5 * change @ change + reduced.state_saving
        states_matter = reduced.state_saving > _SLIGHT_SHARE * length
        small = length < SMALL_STEP and np.abs(step).max() < LINEAR_RANGE
        # LM damps the calibration's step, but cannot see the states' own. Where it expects the
        # cost to fall and it rises, that one was too long.
        for share in _BACKTRACKING:
            if not reduced.segments:
                reduced = self._linearize(start.calibration, start.states).reduced
                assert reduced is not None
            states = reduced.moved_states(start.states, step, share)
            reduced.release_if_large()  # Most steps are taken, and then it is not needed again.
            if small or trusted:
                expected[-1] = np.sqrt(max(expected[-1] ** 2 - 2 * reduced.state_saving, 0.0))
                return _Point(calibration, states, expected)
            point = self._linearize(calibration, states)
            damping_helps = step.any() and not (descending and states_matter)
            if damping_helps or point.cost <= start.cost:
                break
        return point

    def _linearize(self, calibration: Moved, states: Floats) -> _Point:
        reduced = self._system.reduce(
            lambda term, begin, end: term.linearize(states, calibration, begin, end)
        )
        return _Point(calibration, states, reduced.residual, reduced)


def _cost(point: _Point) -> float:
    return point.cost


def first_model(
    measurements: Measurements, guess: Estimate, settings: Settings, keys: Keys
) -> Model:
    """Make a recording's model from a caller's arguments, after validating them."""
    check_type("measurements", measurements, Measurements)
    check_type("guess", guess, Estimate)
    check_type("settings", settings, Settings)
    check_type("keys", keys, Keys)
    # `replace` validates the guess again, since its arrays may have been edited in place.
    return Model(measurements, replace(guess), settings, keys)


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
        self._model = first_model(measurements, guess, settings, keys)
        self._elimination = Elimination(self._model, Workers(settings.threads))
        super().__init__(*self._elimination.arguments())

    def initial_values(self) -> gtsam.Values:
        """Return the factor's variables at the initial guess."""
        return self._model.values()

    def estimate(self, values: gtsam.Values) -> Estimate:
        """Return the calibration in `values`, and the trajectory that belongs to it."""
        check_type("values", values, gtsam.Values)
        return self._model.estimate(values, self._elimination.states(values))
