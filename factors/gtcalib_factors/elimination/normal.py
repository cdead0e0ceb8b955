"""Normal equations on the calibration, with the states eliminated."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Floats


@dataclass(frozen=True, eq=False)
class Normal:
    """A quadratic model of the cost as a function of the calibration's step x.

    With the states at their optimum for x, the cost is `cost + gradient' x + x' hessian x / 2`.
    """

    hessian: Floats
    gradient: Floats
    cost: float
    state_log_determinant: float

    def _scaled(self) -> tuple[Floats, Floats]:
        """Return the Hessian scaled to a unit diagonal, and the scale of each variable.

        It is damped slightly, so that an unobservable direction gets a huge but finite variance.
        """
        scale = 1 / np.sqrt(np.abs(np.diag(self.hessian)) + 1e-6)
        return self.hessian * np.outer(scale, scale) + 1e-12 * np.eye(len(scale)), scale

    @cached_property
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
        """Return the normal equations of the variables y, where x = basis y."""
        hessian, gradient = basis.T @ self.hessian @ basis, basis.T @ self.gradient
        return Normal(hessian, gradient, self.cost, self.state_log_determinant)

    def plus(self, others: Iterable["Normal"], times: float = 1.0) -> "Normal":
        """Add the factors of `others`, weighted by `times`. A weight of -1 removes them."""
        hessian, gradient, cost = self.hessian, self.gradient, self.cost
        for other in others:
            hessian, gradient = hessian + times * other.hessian, gradient + times * other.gradient
            cost += times * other.cost
        return Normal(hessian, gradient, cost, self.state_log_determinant)
