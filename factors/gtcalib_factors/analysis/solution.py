"""What a solved graph says: the estimate, how well it is known, and what is left unexplained."""

import gtsam
import numpy as np

from ..arrays import Floats
from ..graph.condensed import CondensedFactor
from ..graph.problem import Problem
from ..terms.model import Model
from ..variables.estimate import Estimate
from . import noise
from .analysis import Analysis, problem_at_its_values
from .residuals import Residuals


class Solution:
    """A `Problem` at its present values, with whatever was added to its graph or removed from it.

    It is a snapshot: later changes to the problem do not reach it.
    """

    def __init__(self, problem: Problem) -> None:
        self._analysis = Analysis(*problem_at_its_values(problem))

    @classmethod
    def of_graph(cls, graph: gtsam.NonlinearFactorGraph, values: gtsam.Values) -> "Solution":
        """For a graph of your own, with a `CondensedFactor` for each recording of one rig."""
        factors = [graph.at(slot) for slot in range(graph.size()) if graph.exists(slot)]
        own = [factor for factor in factors if isinstance(factor, CondensedFactor)]
        if not own:
            raise ValueError(
                "graph holds no CondensedFactor. Keep a reference to each one that you add, or "
                "Python forgets its class"
            )
        models = []
        for factor in own:
            old = factor._model
            models.append(
                Model(old.measurements, factor.estimate(values), old.settings, old.keys, old)
            )
        solution = cls.__new__(cls)
        added = [factor for factor in factors if not isinstance(factor, CondensedFactor)]
        solution._analysis = Analysis(models, added, values)
        return solution

    def estimate(self, recording: int = 0) -> Estimate:
        return self._analysis.models[recording].start

    def residuals(self, recording: int = 0) -> Residuals:
        """Its `cameras[i].error_px` for each corner, and `imus[i].gyro` and `.accel` for each
        interval. Factors that were removed have none."""
        return self._analysis.residuals[recording]

    @property
    def corner_sigmas_px(self) -> Floats:
        """Each camera's noise, on each axis, as its residuals show it."""
        return self._analysis.corner_sigmas_px

    @property
    def noise_densities(self) -> Floats:
        """For each IMU, the gyroscope's and the accelerometer's, as the residuals show them."""
        return self._analysis.densities

    def covariance(self, *keys: int) -> Floats:
        """The joint covariance of these variables, in GTSAM's tangents and in this order.

        `gtsam.Marginals` gives what would hold if the sensors had the noise that was assumed. This
        one is under the noise that the residuals show. Your own factors count as they are stated.
        """
        analysis = self._analysis
        linear, covariance = analysis.linear, None
        if missing := [key for key in keys if key not in linear.places]:
            if unknown := [key for key in missing if not analysis.values.exists(key)]:
                name = gtsam.DefaultKeyFormatter(unknown[0])
                raise ValueError(f"the key {name} is not that of a variable in the graph")
            linear = analysis.linearize(linear.models, also=missing)
            covariance = noise.sandwich_covariance(linear, analysis.variances)
        places = np.concatenate([np.zeros(0, np.int64), *(linear.places[key] for key in keys)])
        return (analysis.covariance if covariance is None else covariance)[np.ix_(places, places)]
