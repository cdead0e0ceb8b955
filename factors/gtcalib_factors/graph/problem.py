"""The factor graph of one or more recordings, open to more factors."""

from dataclasses import dataclass

import gtsam
import numpy as np

from ..arguments import check_type, whole_number
from ..arrays import Ints
from ..geometry.gravity import GravityChart
from ..terms.measurements import Measurements
from ..terms.model import LeftOut, Model
from ..variables.estimate import Estimate
from ..variables.keys import Keys
from ..variables.settings import Settings
from ..workers import Workers
from .condensed import first_model
from .forms import CondensedForm, FactorName, Form, PerFrameForm


@dataclass(frozen=True, eq=False)
class Contents:
    """What a problem's graph holds now, after whatever its user did to it."""

    # In order: a factor that was added, or one of ours as its recording's index and its name.
    slots: list[gtsam.NonlinearFactor | tuple[int, FactorName]]
    added: list[gtsam.NonlinearFactor]
    removed: list[set[FactorName]]  # Of ours, for each recording.


class Problem:
    """The `graph`, its `values` and their `keys`.

    Put your own factors anywhere in `graph`, and your own variables in `values`: both survive each
    pass of `optimize`. A factor that you remove stays out. States are variables, and images have
    factors of their own, only with `Settings(graph="per-frame")`.

    Measurements without an IMU give a calibration of the cameras alone, in cam0's frame.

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
        check_type("settings", settings, Settings)
        check_type("keys", keys, Keys)
        self.measurements, self.settings, self.keys = measurements, settings, keys
        self.graph = gtsam.NonlinearFactorGraph()
        self.values = gtsam.Values()
        self._workers = Workers(settings.threads)
        self._forms: list[Form] = []
        self.add_recording(measurements, guess, keys)

    def add_recording(
        self, measurements: Measurements, guess: Estimate, keys: Keys | None = None
    ) -> None:
        """Add a recording of the same rig. It shares the variables whose keys it shares.

        By default those are the calibration's, and it has states, biases and gravity of its own.
        """
        keys = self.keys.for_recording(len(self._forms)) if keys is None else keys
        form = self._form(first_model(measurements, guess, self.settings, keys))
        new = gtsam.Values(form.values)
        for key in set(new.keys()) & set(self.values.keys()):
            new.erase(key)
        self.values.insert(new)
        for factor in form.factors.values():
            self.graph.push_back(factor)
        self._forms.append(form)

    @property
    def frames(self) -> Ints:
        """The first recording's frames that the IMU covers, at the current time offset."""
        return np.flatnonzero(self._forms[0].model.used)

    @property
    def gravity_chart(self) -> GravityChart:
        """The chart of the first recording's gravity angles. It stays the same in every pass."""
        return self._forms[0].model.gravity.chart

    def estimate(self, recording: int = 0) -> Estimate:
        """Return `values` as arrays. Frames that are not in use keep their last state."""
        count = len(self._forms)
        form = self._forms[whole_number("recording", recording, -count, count)]
        return form.model.estimate(self.values, form.states(self.values))

    def reintegrate(self) -> None:
        """Shift the stamps by the time offset, carry the states along, and integrate again.

        Each of our factors in `graph` is replaced by its successor.
        """
        self._install([self._form(model) for model in self._models(self._contents())])

    def _install(self, forms: list[Form]) -> None:
        contents, values = self._contents(), gtsam.Values()
        for form in forms:
            values.insert_or_assign(form.values)
        earlier = {key for form in self._forms for key in form.values.keys()}  # noqa: SIM118
        for key in earlier - set(values.keys()):  # Its frame has left the IMU's stream.
            if not any(key in factor.keys() for factor in contents.added):  # noqa: SIM118
                self.values.erase(key)
        self.values.insert_or_assign(values)

        unplaced = [dict(form.factors) for form in forms]
        self.graph.resize(0)
        for slot in contents.slots:
            factor = unplaced[slot[0]].pop(slot[1], None) if isinstance(slot, tuple) else slot
            if factor is not None:
                self.graph.push_back(factor)
        for factors in unplaced:  # Of frames that have joined.
            for factor in factors.values():
                self.graph.push_back(factor)
        self._forms = forms

    def _form(self, model: Model) -> Form:
        form = CondensedForm if self.settings.graph == "condensed" else PerFrameForm
        return form(model, self._workers)

    def _contents(self) -> Contents:
        """Tell our factors from the user's by identity, since GTSAM returns the same objects."""
        ours = {
            id(factor): (index, name)
            for index, form in enumerate(self._forms)
            for name, factor in form.factors.items()
        }
        factors = [f for f in map(self.graph.at, range(self.graph.size())) if f is not None]
        slots = [ours.get(id(factor), factor) for factor in factors]
        added = [slot for slot in slots if not isinstance(slot, tuple)]
        missing = ours.keys() - map(id, factors)
        if len(ours) - len(missing) + len(added) < len(slots):
            raise ValueError("graph holds one of the problem's own factors twice; remove one")
        removed = [set[FactorName]() for _ in self._forms]
        for index, name in map(ours.__getitem__, missing):
            removed[index].add(name)
        for index, form in enumerate(self._forms):
            if len(removed[index]) == len(form.factors):
                raise ValueError(
                    f"graph holds none of recording {index}'s factors. Each pass replaces them, so "
                    "edit the problem's present graph, and not an earlier copy"
                )
        return Contents(slots, added, removed)

    def _models(self, contents: Contents) -> list[Model]:
        """Build each recording's model again at `values`, without the factors that were removed."""
        models = []
        for index, (form, removed) in enumerate(zip(self._forms, contents.removed, strict=True)):
            old, estimate = form.model, self.estimate(index)
            left_out = _joined(old.left_out, removed)
            models.append(Model(old.measurements, estimate, self.settings, old.keys, old, left_out))
        return models


def _joined(left_out: LeftOut, removed: set[FactorName]) -> LeftOut:
    joined = {term: set(frames) for term, frames in left_out.items()}
    for term, frame in filter(None, removed):
        joined.setdefault(term, set()).add(frame)
    return joined
