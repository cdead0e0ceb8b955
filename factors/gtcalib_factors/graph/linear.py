"""The problem linearized at a solution, to be weighed in many ways for noise and sigmas."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import gtsam
import numpy as np

from ..arrays import Floats
from ..workers import Workers
from .blocks import Block
from .model import Model
from .schur import ChainSystem
from .terms import Term

# What to multiply a term's information by, for each (factor, row), or broadcast to that.
Weights = Callable[[Model, Term], float | Floats]


@dataclass(frozen=True, eq=False)
class Normal:
    """The cost after the states' step is `cost + gradient' x + x' hessian x / 2`."""

    hessian: Floats
    gradient: Floats
    cost: float
    state_log_determinant: float

    def _scaled(self) -> tuple[Floats, Floats]:
        """With a unit diagonal, and damped a little: what is undetermined gets a huge variance."""
        scale = 1 / np.sqrt(np.abs(np.diag(self.hessian)) + 1e-6)
        return self.hessian * np.outer(scale, scale) + 1e-12 * np.eye(len(scale)), scale

    @property
    def covariance(self) -> Floats:
        scaled, scale = self._scaled()
        eigenvalues, vectors = np.linalg.eigh(scaled)
        return (vectors / np.maximum(eigenvalues, 1e-12)) @ vectors.T * np.outer(scale, scale)

    @property
    def step(self) -> Floats:
        return -self.covariance @ self.gradient

    @property
    def least_cost(self) -> float:
        return self.cost + 0.5 * float(self.gradient @ self.step)

    @property
    def log_determinant(self) -> float:
        scaled, scale = self._scaled()
        return self.state_log_determinant + np.linalg.slogdet(scaled)[1] - 2 * np.log(scale).sum()

    def within(self, basis: Floats) -> "Normal":
        """For the variables y, where x = basis y."""
        hessian, gradient = basis.T @ self.hessian @ basis, basis.T @ self.gradient
        return Normal(hessian, gradient, self.cost, self.state_log_determinant)


class Linearization:
    """Of recordings' models and `priors` on their calibration. `places` are the keys' columns.

    With `keep`, the rows are computed once and held in memory.
    """

    def __init__(
        self,
        models: Sequence[Model],
        priors: Sequence[gtsam.NonlinearFactor],
        workers: Workers,
        keep: bool = True,
    ) -> None:
        self.models = models
        self.places: dict[int, np.ndarray] = {}
        self.blocks: dict[int, Block] = {}
        values = gtsam.Values()
        for model in models:
            values.insert_or_assign(model.values())
            for key, block in model.free.items():
                if self.blocks.setdefault(key, block) is block:
                    self.places[key] = self.size + np.arange(block.kind.dim)
        self._priors = [(factor.keys(), *factor.linearize(values).jacobian()) for factor in priors]
        self._systems = [
            ChainSystem(m.terms, list(m.free.values()), m.states, workers) for m in models
        ]
        terms = [(model, term) for model in models for term in model.terms] if keep else []
        rows = workers.map(
            lambda pair: pair[1].linearize(pair[0].states, pair[1].parameters()), terms
        )
        self.rows = dict(zip((term for _, term in terms), rows, strict=True))

    @property
    def size(self) -> int:
        return sum(len(place) for place in self.places.values())

    def normal(self, weights: Weights, prior_weight: float = 1.0) -> Normal:
        augmented, log_determinant = np.zeros((self.size + 1, self.size + 1)), 0.0

        def add(keys: Sequence[int], jacobian: Floats, residual: Floats, weight: float) -> None:
            places = np.concatenate([*(self.places[key] for key in keys), [self.size]])
            rows = np.column_stack([jacobian, residual])
            augmented[np.ix_(places, places)] += weight * rows.T @ rows

        for model, system in zip(self.models, self._systems, strict=True):
            scales = {term: np.sqrt(weights(model, term)) for term in model.terms}

            def rows(
                term: Term, begin: int, end: int, model: Model = model, scales: dict = scales
            ) -> Floats:
                scale = np.broadcast_to(scales[term], (len(term.first_states), term.rows))
                if term in self.rows:
                    return self.rows[term][begin:end] * scale[begin:end, :, None]
                return (
                    term.linearize(model.states, term.parameters(), begin, end)
                    * scale[begin:end, :, None]
                )

            reduced = system.reduce(rows)
            add(list(model.free), reduced.jacobian, reduced.residual, 1.0)
            augmented[-1, -1] -= 2 * reduced.state_saving
            log_determinant += reduced.log_determinant
        for keys, A, b in self._priors:
            add(keys, A, -b, prior_weight)
        return Normal(
            augmented[:-1, :-1], augmented[:-1, -1], augmented[-1, -1] / 2, log_determinant
        )
