"""The factor graph of one or more recordings, open to more factors."""

import gtsam
import numpy as np

from ..arrays import Floats, Ints
from ..geometry.gravity import GravityChart
from ..workers import Workers
from .condensed import Elimination
from .inputs import Estimate, Keys, Measurements, Settings
from .model import Model
from .per_frame import term_factors
from .terms import Term


class _Part:
    """One recording's factors and variables for one pass, in either form."""

    def __init__(self, model: Model, workers: Workers) -> None:
        self.model, self.values = model, model.values()
        self._elimination = None
        self.ready: dict[Term, Floats] = {}
        # The factors are held here, or GTSAM would copy one for each call.
        if model.settings.graph == "condensed":
            self._elimination = Elimination(model, workers)
            self.factors = [gtsam.CustomFactor(*self._elimination.arguments())]
            return
        keys, drifting = model.keys, range(len(model.state_parts) - 2)
        self._keys = [
            (
                keys.pose(frame),
                keys.velocity(frame),
                *(keys.bias_at(imu, frame) for imu in drifting),
            )
            for frame in range(len(model.states))
        ]
        self.factors = [
            factor
            for term in model.terms
            for factor in term_factors(term, self._keys, None, self.ready)
        ]
        # A drifting bias goes on through the frames that are not in use.
        self._variables = [
            (part, np.flatnonzero(model.used | (part.index >= 2)).tolist())
            for part in model.state_parts
        ]
        for part, frames in self._variables:
            for frame, numbers in zip(frames, model.states[frames, part.numbers], strict=True):
                self.values.insert(self._keys[frame][part.index], part.kind.make(numbers))

    def states(self, values: gtsam.Values) -> Floats:
        if self._elimination:
            return self._elimination.states(values)
        states = self.model.states.copy()
        for part, frames in self._variables:
            read, index = part.kind.read, part.index
            states[frames, part.numbers] = [read(values, self._keys[i][index]) for i in frames]
        return states

    def rows(self, values: gtsam.Values) -> dict[Term, Floats]:
        states, calibration = self.states(values), self.model.read(values)
        return {
            term: term.linearize(states, term.parameters(calibration)) for term in self.model.terms
        }


class Evaluation:
    """A per-frame problem at some values, with one call of each kernel for all factors."""

    def __init__(self, problem: "Problem", values: gtsam.Values) -> None:
        self._graph, self.values = problem.graph, values
        self._rows = {part: part.rows(values) for part in problem._parts}
        own = (
            rows[..., term.residual] for part in self._rows.values() for term, rows in part.items()
        )
        added = sum(factor.error(values) for factor in problem._added_factors())
        self.cost: float = 0.5 * sum(float(np.square(residual).sum()) for residual in own) + added

    def linearize(self) -> gtsam.GaussianFactorGraph:
        try:
            for part, rows in self._rows.items():
                part.ready.update(rows)
            return self._graph.linearize(self.values)
        finally:
            for part in self._rows:
                part.ready.clear()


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
        self._parts: list[_Part] = []
        self.add_recording(measurements, guess, keys)

    def add_recording(
        self, measurements: Measurements, guess: Estimate, keys: Keys | None = None
    ) -> None:
        """Add a recording of the same rig. It shares the variables whose keys it shares.

        By default those are the calibration's, and it has states, biases and gravity of its own.
        """
        keys = keys or self.keys.for_recording(len(self._parts))
        model = Model(measurements, guess, self.settings, keys)
        part = _Part(model, self._workers)
        for key in set(part.values.keys()) & set(self.values.keys()):
            part.values.erase(key)
        self._install([*self._parts, part], part.values)

    @property
    def frames(self) -> Ints:
        """The first recording's frames that the IMU covers, at the current time offset."""
        return np.flatnonzero(self._parts[0].model.used)

    @property
    def gravity_chart(self) -> GravityChart:
        """The chart of the first recording's gravity angles. It stays the same in every pass."""
        return self._parts[0].model.gravity.chart

    def estimate(self, recording: int = 0) -> Estimate:
        """`values` as arrays. Frames that are not in use keep their last state."""
        part = self._parts[recording]
        return part.model.estimate(self.values, part.states(self.values))

    def reintegrate(self) -> None:
        """Shift the stamps by the time offset, carry the states along, and integrate again."""
        parts, values = [_Part(model, self._workers) for model in self._models()], gtsam.Values()
        for part in parts:
            values.insert_or_assign(part.values)
        added = self._added_factors()
        earlier = {key for part in self._parts for key in part.values.keys()}  # noqa: SIM118
        for key in earlier - set(values.keys()):  # Its frame has left the IMU's stream.
            if not any(key in factor.keys() for factor in added):  # noqa: SIM118
                self.values.erase(key)
        self._install(parts, values)

    def _models(self) -> list[Model]:
        """Each recording's model, made anew at `values`."""
        return [
            Model(old.measurements, self.estimate(index), self.settings, old.keys, old)
            for index, old in enumerate(part.model for part in self._parts)
        ]

    def _added_factors(self) -> list[gtsam.NonlinearFactor]:
        slots = range(sum(len(part.factors) for part in self._parts), self.graph.size())
        return [self.graph.at(slot) for slot in slots if self.graph.exists(slot)]

    def _holds(self) -> bool:
        return all(part.model.holds_at(self.values) for part in self._parts)

    def _install(self, parts: list[_Part], values: gtsam.Values) -> None:
        added = self._added_factors()
        self.graph.resize(0)
        for factor in [factor for part in parts for factor in part.factors] + added:
            self.graph.push_back(factor)
        self.values.insert_or_assign(values)
        self._parts = parts
