"""The estimate, the covariances and the residuals of a solved graph."""

import gtsam
import numpy as np

from ..arguments import check_type, gtsam_key, whole_number
from ..arrays import Floats
from ..graph.condensed import CondensedFactor
from ..graph.problem import Problem
from ..terms.model import Model
from ..variables.estimate import Estimate
from . import noise
from .analysis import Analysis, analysis_inputs
from .residuals import Residuals


class Solution:
    """A `Problem` at its present values, with whatever was added to its graph or removed from it.

    It is a snapshot: later changes to the problem do not reach it.
    """

    def __init__(self, problem: Problem) -> None:
        check_type("problem", problem, Problem)
        self._analysis = Analysis(*analysis_inputs(problem))

    @classmethod
    def of_graph(cls, graph: gtsam.NonlinearFactorGraph, values: gtsam.Values) -> "Solution":
        """Analyse a graph of your own, with a `CondensedFactor` for each recording of one rig."""
        check_type("graph", graph, gtsam.NonlinearFactorGraph)
        check_type("values", values, gtsam.Values)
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

    def _index(self, recording: int) -> int:
        count = len(self._analysis.models)
        return whole_number("recording", recording, -count, count)

    def estimate(self, recording: int = 0) -> Estimate:
        return self._analysis.models[self._index(recording)].start

    def residuals(self, recording: int = 0) -> Residuals:
        """Return one recording's residuals. Factors that were removed have none.

        They are `cameras[i].error_px` for each corner, and `imus[i].gyro` and `imus[i].accel` for
        each interval.
        """
        return self._analysis.residuals[self._index(recording)]

    @property
    def corner_sigmas_px(self) -> Floats:
        """Each camera's corner sigma along one axis, as estimated from its residuals."""
        return self._analysis.corner_sigmas_px

    @property
    def noise_densities(self) -> Floats:
        """Each IMU's gyroscope and accelerometer noise density, as estimated from its residuals."""
        return self._analysis.densities

    def covariance(self, *keys: int) -> Floats:
        """Return the joint covariance of these variables, in this order and GTSAM's tangent spaces.

        `gtsam.Marginals` gives the covariance that would hold if the sensors had the assumed noise.
        This one uses the noise that is estimated from the residuals. Your own factors keep the
        noise models that you gave them.
        """
        keys = tuple(gtsam_key("one of keys", key) for key in keys)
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
