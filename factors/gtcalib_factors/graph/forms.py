"""One recording's factors and variables for one pass, in each of the graph's two forms."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import gtsam
import numpy as np

from ..arrays import Floats
from ..terms.model import Model
from ..terms.term import Term, TermName
from ..workers import Workers
from .condensed import Elimination
from .per_frame import state_keys, term_factors

# What a factor stands for in every pass: its term and its first frame. None is the condensed one.
FactorName = tuple[TermName, int] | None


@dataclass(frozen=True, eq=False)
class Evaluated:
    """A recording's cost, and its terms' rows if the factors can reuse them."""

    cost: float
    rows: dict[Term, Floats] = field(default_factory=dict)


class CondensedForm:
    """One factor for the whole recording, with the states eliminated inside it."""

    def __init__(self, model: Model, workers: Workers) -> None:
        self.model, self.values = model, model.values()
        self._elimination = Elimination(model, workers)
        # The factors are held here, or GTSAM would copy one for each call.
        self.factors: dict[FactorName, gtsam.CustomFactor] = {
            None: gtsam.CustomFactor(*self._elimination.arguments())
        }

    @property
    def state_saving(self) -> float:
        """What the eliminated states add to the cost reduction of a linear step."""
        return self._elimination.state_saving

    def states(self, values: gtsam.Values) -> Floats:
        return self._elimination.states(values)

    def evaluate(self, values: gtsam.Values) -> Evaluated:
        return Evaluated(self._elimination.cost_after_step(values))

    def trust(self, values: gtsam.Values) -> None:
        self._elimination.trust(values)

    @contextmanager
    def serving(self, _: Evaluated) -> Iterator[None]:
        """The factor keeps what it last evaluated by itself."""
        yield


class PerFrameForm:
    """A factor for each image and each IMU interval, with every state as a GTSAM variable."""

    state_saving = 0.0

    def __init__(self, model: Model, _: Workers) -> None:
        if not model.imus:
            raise ValueError("the per-frame graph needs an IMU; use Settings(graph='condensed')")
        self.model, self.values = model, model.values()
        self._keys, self._ready = state_keys(model), dict[Term, Floats]()
        self.factors: dict[FactorName, gtsam.CustomFactor] = {
            (term.name, frame): factor
            for term in model.terms.values()
            for frame, factor in zip(
                term.first_states.tolist(),
                term_factors(term, self._keys, None, self._ready),
                strict=True,
            )
        }
        # A drifting bias goes on through the frames that are not in use.
        self._variables = [
            (part, np.flatnonzero(model.used | (part in model.bias_parts)).tolist())
            for part in model.state_parts
        ]
        for part, frames in self._variables:
            make, index = part.kind.make, part.index
            for frame, numbers in zip(frames, model.states[frames, part.numbers], strict=True):
                self.values.insert(self._keys[frame][index], make(numbers))

    def states(self, values: gtsam.Values) -> Floats:
        states = self.model.states.copy()
        for part, frames in self._variables:
            read, index = part.kind.read, part.index
            states[frames, part.numbers] = [read(values, self._keys[i][index]) for i in frames]
        return states

    def evaluate(self, values: gtsam.Values) -> Evaluated:
        """Evaluate all factors, with one call of each kernel."""
        states, calibration = self.states(values), self.model.read(values)
        rows = {term: term.linearize(states, calibration) for term in self.model.terms.values()}
        squares = (np.square(term.residuals(own)).sum() for term, own in rows.items())
        return Evaluated(0.5 * float(sum(squares)), rows)

    def trust(self, values: gtsam.Values) -> None:
        """The values hold the states, so a step leaves nothing else to move."""

    @contextmanager
    def serving(self, evaluated: Evaluated) -> Iterator[None]:
        """Within this block, the factors return these rows and do not compute their own."""
        self._ready.update(evaluated.rows)
        try:
            yield
        finally:
            self._ready.clear()


Form = CondensedForm | PerFrameForm
