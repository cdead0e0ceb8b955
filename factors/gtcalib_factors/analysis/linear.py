"""The problem linearized at a solution, to be weighted in many ways for noise and sigmas."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import gtsam
import numpy as np

from ..arrays import Floats, Ints
from ..elimination.normal import Normal
from ..elimination.schur import MANY_NUMBERS, ChainSystem, Scales
from ..graph.per_frame import set_jacobians, state_keys, term_factors
from ..terms.model import Model
from ..terms.term import Term
from ..workers import Workers

# What to multiply a term's information by, for each (factor, row), or broadcast to that.
Weights = Callable[[Model, Term], float | Floats]
# Rows on some of the variables, by their keys: the Jacobian, and then the residual as a column.
Rows = tuple[Sequence[int], Floats]

_HARD_SIGMA = 1e-9  # Stands in for a hard constraint's 0. No measurement comes near it.


def _whitened(factor: gtsam.NonlinearFactor, values: gtsam.Values) -> Rows:
    linear = factor.linearize(values)
    A, b = linear.jacobian()
    rows = np.column_stack([A, -b])
    if isinstance(linear, gtsam.JacobianFactor) and linear.isConstrained():
        rows[linear.get_model().sigmas() == 0] /= _HARD_SIGMA
    return linear.keys(), rows


def _scales(model: Model, weights: Weights) -> Scales:
    return {
        term: np.full((len(term.first_states), term.rows), np.sqrt(weights(model, term)))
        for term in model.terms.values()
    }


@dataclass(frozen=True, eq=False)
class _Eliminated:
    """Normal equations on the kept variables, and the log determinant of the eliminated ones."""

    keys: Sequence[int]
    augmented: Floats  # [J r]'[J r]
    log_determinant: float = 0.0


class Linearization:
    """The linearization of the recordings' models, and of the `added` factors at `values`.

    `places` are the columns of the variables that are kept: the calibration, and the keys in
    `also`. If the added factors involve no state, their variables are kept too, and each trajectory
    is eliminated as a chain. If they do, GTSAM eliminates all the rest, which is slower.

    With `keep`, the terms' rows are computed once and stored, unless they are very many.
    """

    def __init__(
        self,
        models: Sequence[Model],
        added: Sequence[gtsam.NonlinearFactor],
        values: gtsam.Values,
        workers: Workers,
        keep: bool = True,
        also: Sequence[int] = (),
    ) -> None:
        self.models, self._workers, values = models, workers, gtsam.Values(values)
        for model in models:
            values.insert_or_assign(model.values())
        self._added = [_whitened(factor, values) for factor in added]
        self._dim = values.zeroVectors().dim
        kept = dict.fromkeys(key for model in models for key in model.free)
        others = [key for keys, _ in self._added for key in keys if key not in kept]
        self._is_chain = not self._any_state({*others, *also} - kept.keys())
        self.places: dict[int, Ints] = {}
        for key in kept | dict.fromkeys([*also, *(others if self._is_chain else ())]):
            self.places[key] = self.size + np.arange(self._dim(key))
        self._systems = [
            ChainSystem(m.terms.values(), m.free.values(), m.states, workers) for m in models
        ]
        terms = [(m, term) for m in models for term in m.terms.values()]
        numbers = sum(len(t.first_states) * t.rows * t.columns.width for _, t in terms)
        terms = terms if keep and numbers < MANY_NUMBERS else []
        rows = workers.map(lambda pair: pair[1].linearize(pair[0].states), terms)
        self._kept = dict(zip((term for _, term in terms), rows, strict=True))

    def _any_state(self, keys: set[int]) -> bool:
        per_frame = [m for m in self.models if keys and m.settings.graph == "per-frame"]
        return any(keys.intersection(own) for model in per_frame for own in state_keys(model))

    @property
    def size(self) -> int:
        return sum(len(place) for place in self.places.values())

    def selection(self, key: int | None, dim: int) -> Floats:
        """Return the matrix that picks one variable out of all. It is zero for a fixed one."""
        if key not in self.places:
            return np.zeros((dim, self.size))
        return np.eye(self.size)[self.places[key]]

    def normal(self, weights: Weights, added_weight: float = 1.0) -> Normal:
        eliminate = self._eliminate_chains if self._is_chain else self._eliminate_by_gtsam
        return self._sum(eliminate(weights, added_weight))

    def added_normal(self, which: slice = slice(None)) -> Normal:
        """Return the normal equations of some added factors, which must involve no state."""
        return self._sum(_Eliminated(keys, rows.T @ rows) for keys, rows in self._added[which])

    def segment_normals(
        self, recording: int, cuts: Sequence[int], weights: Weights
    ) -> list[Normal]:
        """Return the information that each segment of a recording adds to the segments before it.

        `cuts` are the frames at which the second and later segments start. If the model is right,
        their errors are independent, and their sum is the recording's `normal`.
        """
        model = self.models[recording]
        system = ChainSystem(
            model.terms.values(), model.free.values(), model.states, self._workers, cuts
        )
        growing = list(system.growing(partial(self.rows, model), _scales(model, weights)))
        gains = np.diff(growing, axis=0, prepend=0.0)
        return [self._sum([_Eliminated(list(model.free), gain)]) for gain in gains]

    def on_states_alone(self) -> "Linearization":
        """Return the linearization with the calibration fixed, which is quicker to reweight."""
        models = [
            model.with_terms(t.on_states_alone(self.rows(model, t)) for t in model.terms.values())
            for model in self.models
        ]
        return Linearization(models, [], gtsam.Values(), self._workers)

    def _sum(self, parts: Iterable[_Eliminated]) -> Normal:
        total, log_determinant = np.zeros((self.size + 1, self.size + 1)), 0.0
        for part in parts:
            places = np.concatenate([*(self.places[key] for key in part.keys), [self.size]])
            total[np.ix_(places, places)] += part.augmented
            log_determinant += part.log_determinant
        return Normal(total[:-1, :-1], total[:-1, -1], total[-1, -1] / 2, log_determinant)

    def rows(self, model: Model, term: Term, begin: int = 0, end: int | None = None) -> Floats:
        kept = self._kept.get(term)
        return term.linearize(model.states, {}, begin, end) if kept is None else kept[begin:end]

    def _eliminate_chains(self, weights: Weights, added_weight: float) -> Iterator[_Eliminated]:
        for model, system in zip(self.models, self._systems, strict=True):
            reduced, log_determinant = system.marginal(
                partial(self.rows, model), _scales(model, weights)
            )
            rows = np.column_stack([reduced.jacobian, reduced.residual])
            augmented = rows.T @ rows
            augmented[-1, -1] -= 2 * reduced.state_saving
            yield _Eliminated(list(model.free), augmented, log_determinant)
        for keys, rows in self._added:
            yield _Eliminated(keys, added_weight * rows.T @ rows)

    def _eliminate_by_gtsam(self, weights: Weights, added_weight: float) -> Iterator[_Eliminated]:
        # Python cannot make a JacobianFactor of many keys, but it can linearize a CustomFactor.
        factors = [self._constant(keys, added_weight**0.5 * rows) for keys, rows in self._added]
        for model in self.models:
            scales, keys = _scales(model, weights), state_keys(model)
            ready = {term: self.rows(model, term) * scales[term][..., None] for term in scales}
            factors += [
                factor for term in ready for factor in term_factors(term, keys, None, ready)
            ]
        linear, nothing = gtsam.GaussianFactorGraph(), gtsam.Values()
        for factor in factors:
            linear.push_back(factor.linearize(nothing))
        going = [key for key in linear.keyVector() if key not in self.places]
        tree, rest = linear.eliminatePartialMultifrontal(going)
        kept = rest.keyVector()
        augmented = rest.augmentedHessian(gtsam.Ordering(kept))
        augmented[-1, :-1] = augmented[:-1, -1] = -augmented[:-1, -1]  # GTSAM's b is minus r.
        yield _Eliminated(kept, augmented, 2 * tree.logDeterminant())

    def _constant(self, keys: Sequence[int], rows: Floats) -> gtsam.CustomFactor:
        *parts, residual = np.hsplit(rows, np.cumsum([self._dim(key) for key in keys]))

        def error(_: gtsam.CustomFactor, __: gtsam.Values, jacobians: Any) -> Floats:
            set_jacobians(jacobians, parts)
            return residual.ravel()

        return gtsam.CustomFactor(gtsam.noiseModel.Unit.Create(len(rows)), list(keys), error)
