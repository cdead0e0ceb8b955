"""A recording's factor graph, open to more factors."""

import gtsam
import numpy as np

from .arrays import Floats, Ints
from .blocks import POSE, VELOCITY
from .condensed import Elimination
from .gravity import GravityChart
from .inputs import Estimate, Keys, Measurements, Settings
from .model import Model
from .per_frame import term_factors
from .workers import Workers


class Problem:
    """The `graph`, its `values` and their `keys`.

    Append your own factors to `graph`, and your own variables to `values`: both survive each
    pass of `optimize`. States are variables only with `Settings(graph="per-frame")`.

    The time offset's variable holds the whole offset, and the factors subtract what the stamps
    were already shifted by. So a prior on it means the same in every pass.
    """

    def __init__(
        self,
        measurements: Measurements,
        guess: Estimate,
        settings: Settings = Settings(),
        keys: Keys = Keys(),
    ) -> None:
        self.measurements, self.settings, self.keys = measurements, settings, keys
        self.graph = gtsam.NonlinearFactorGraph()
        self.values = gtsam.Values()
        self._workers = Workers(settings.threads)
        self._own_factors: list[gtsam.CustomFactor] = []  # Held, or GTSAM copies one for each call.
        self._own_keys: set[int] = set()
        frames = range(len(guess.velocity) if settings.graph == "per-frame" else 0)
        self._state_keys = [(keys.pose(i), keys.velocity(i)) for i in frames]
        self._install(Model(measurements, guess, settings, keys))

    @property
    def frames(self) -> Ints:
        """The frames in use: those that the IMU covers, at the current time offset."""
        return np.flatnonzero(self._model.used)

    @property
    def gravity_chart(self) -> GravityChart:
        """The chart of the gravity angles. It stays the same in every pass."""
        return self._model.chart

    def estimate(self) -> Estimate:
        """`values` as arrays. Frames that are not in use keep their last state."""
        return self._model.estimate(self.values, self._states(self.values))

    def reintegrate(self) -> None:
        """Shift the stamps by the time offset, carry the states along, and integrate again."""
        self._install(
            Model(self.measurements, self.estimate(), self.settings, self.keys, self._model)
        )

    def _states(self, values: gtsam.Values) -> Floats:
        if self._elimination:
            return self._elimination.states(values)
        states, frames = self._model.states.copy(), self.frames.tolist()
        states[frames, :16] = [POSE.read(values, self._state_keys[i][0]) for i in frames]
        states[frames, 16:] = [VELOCITY.read(values, self._state_keys[i][1]) for i in frames]
        return states

    def _added_factors(self) -> list[gtsam.NonlinearFactor]:
        slots = range(len(self._own_factors), self.graph.size())
        return [self.graph.at(slot) for slot in slots if self.graph.exists(slot)]

    def _cost(self, values: gtsam.Values) -> float:
        """`graph.error`, with one call of each kernel and not one for each factor."""
        states, calibration = self._states(values), self._model.read(values)
        squares = (
            np.square(term.linearize(states, term.parameters(calibration))[..., term.columns - 1])
            for term in self._model.terms
        )
        added = sum(factor.error(values) for factor in self._added_factors())
        return 0.5 * sum(float(part.sum()) for part in squares) + added

    def _install(self, model: Model) -> None:
        """Put the model's factors and variables in place of the last pass's."""
        self._model, self._elimination = model, None
        values = model.values()
        if self.settings.graph == "condensed":
            self._elimination = Elimination(model, self._workers)
            factors = [gtsam.CustomFactor(*self._elimination.arguments())]
        else:
            keys = self._state_keys
            factors = [factor for term in model.terms for factor in term_factors(term, keys)]
            for frame in self.frames.tolist():
                values.insert(keys[frame][0], POSE.make(model.states[frame, :16]))
                values.insert(keys[frame][1], model.states[frame, 16:])

        added = self._added_factors()
        self.graph.resize(0)
        for factor in factors + added:
            self.graph.push_back(factor)
        own_keys = set(values.keys())
        for key in self._own_keys - own_keys:  # A frame has left the IMU's stream.
            if not any(key in factor.keys() for factor in added):  # noqa: SIM118
                self.values.erase(key)
        self.values.insert_or_assign(values)
        self._own_factors, self._own_keys = factors, own_keys
