"""The second solve, which adds the nuisance parameters of real rigs. See docs/models.md.

Rounds on a few frames a second settle the weights and the offsets of the scene's points. Then the
graph is solved on all frames.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import gtsam
import numpy as np

from gtcalib_factors import Convergence, Estimate, Measurements, Problem, optimize
from gtcalib_factors.analysis import Linearization, analysis_inputs
from gtcalib_factors.arrays import Floats, Ints
from gtcalib_factors.camera import CornerWeights
from gtcalib_factors.terms import CameraModel, Model
from gtcalib_factors.workers import Workers

from ..plan import Plan
from ..rig.prior import CameraPrior
from ..scene import PointOffsets, Scene
from .nuisance import RefinedModel
from .priors import add_user_priors
from .thinning import Thinned
from .weights import Weights, least_noise, measure_weights

_FIRST_STEPS = 3  # Of LM from the paper's solution, which a rolling shutter puts far off.
_MOST_ROUNDS = 5
# The rounds end once no noise changes by more than this share, and the points' offsets lower the
# cost by less than this for each point. From noise alone they would lower it by 1.5.
_SETTLED_SHARE, _SETTLED_GAIN = 0.2, 3.0
# A limit on the length of a sensor's whitened rows in one interval. Noise passes it once in 100.
_IMU_OUTLIER_SIGMAS = 4.0


@dataclass(frozen=True, eq=False)
class NominalMeasurements:
    """A recording's measurements of the nominal points, and for each camera its corners' ids."""

    measurements: Measurements
    ids: tuple[Ints, ...]

    @classmethod
    def of(cls, measurements: Measurements, scene: Scene) -> "NominalMeasurements":
        return cls(measurements, tuple(scene.point_ids(v.points) for v in measurements.cameras))


@dataclass(frozen=True, eq=False, kw_only=True)
class Refinement:
    """The state of the refinement. Each sequence has an entry for each recording."""

    plan: Plan
    model: RefinedModel
    priors: Mapping[int, CameraPrior]  # The user's.
    paper: Sequence[Model]
    least_noise: Floats
    nominal: Sequence[NominalMeasurements]
    estimates: Sequence[Estimate]
    offsets: Sequence[PointOffsets | None]
    weights: Weights
    steps: int = 0
    passes: int = 0

    def _corner_weights(self, camera: int) -> CornerWeights:
        settings = self.plan.settings
        if self.plan.fixes_corner_noise:
            return CornerWeights(settings.corner_sigma_px, settings.huber_px, projected_rows=True)
        images = sum(len(part.measurements.cameras[camera].frames) for part in self.nominal)
        weights = self.weights.of_camera(camera, images)
        return (
            replace(weights, huber_px=settings.huber_px) if self.plan.fixes_huber_bound else weights
        )

    def _measurements(self, recording: int) -> Measurements:
        nominal, offsets = self.nominal[recording], self.offsets[recording]
        cameras = []
        for index, views in enumerate(nominal.measurements.cameras):
            views = views.with_offsets(offsets.offsets_m, nominal.ids[index]) if offsets else views
            cameras.append(views.with_weights(self._corner_weights(index)))
        return replace(nominal.measurements, cameras=cameras, noises=self.weights.noises)

    def _problem(self) -> Problem:
        """Make the graph: the recordings' factors, the model's priors, and then the user's."""
        # Until the nuisance parameters have moved, the intervals that show them look like outliers.
        limit = _IMU_OUTLIER_SIGMAS if self.steps else None
        settings, start = replace(self.plan.settings, imu_outlier_sigmas=limit), self.estimates[0]
        problem = Problem(self._measurements(0), start, settings, self.paper[0].keys)
        for index in range(1, len(self.paper)):
            keys = self.paper[index].keys
            problem.add_recording(self._measurements(index), self.estimates[index], keys)
        for factor in self.model.priors:
            problem.graph.add(factor)
        add_user_priors(problem, start, self.priors, self.model.absorption)
        return problem

    def stepped(self, most_steps: int) -> tuple["Refinement", Problem, Convergence]:
        """Take some steps of LM. The caller reads the new estimates from the problem."""
        problem = self._problem()
        run = optimize(problem, most_steps)
        if not np.isfinite(run.cost):
            raise ValueError("its cost is not a number")
        counted = replace(self, steps=self.steps + run.iterations, passes=self.passes + run.passes)
        return counted, problem, run


def _measure(models: Sequence[Model], least: Floats, refined: bool) -> tuple[Weights, list[Floats]]:
    """Measure the weights, and each recording's normal equations for its points' offsets."""
    workers = Workers(models[0].settings.threads)
    by_recording = [
        list(workers.map(partial(CameraModel.errors_and_sums, states=model.states), model.cameras))
        for model in models
    ]
    norms_px = [
        [np.sqrt(np.einsum("ni,ni->n", e, e)) for e, _ in camera]
        for camera in zip(*by_recording, strict=True)
    ]
    linear = Linearization(models, [], gtsam.Values(), workers)
    weights = measure_weights(linear, norms_px, least, refined)
    gains = [camera.corner_sigma_px for camera in models[0].cameras] / weights.corner_sigmas_px
    return weights, [np.tensordot(gains**2, [sums for _, sums in part], 1) for part in by_recording]


def _has_settled(before: Weights, after: Weights) -> bool:
    ratios = np.append(after.corner_sigmas_px / before.corner_sigmas_px, after.imus / before.imus)
    return bool(np.abs(np.log(ratios)).max() < _SETTLED_SHARE)


def settle(
    paper: Sequence[Model],
    plan: Plan,
    model: RefinedModel,
    scene: Scene,
    priors: Mapping[int, CameraPrior],
) -> Refinement:
    """Run the rounds on thinned recordings, and return a start for the solve on all frames."""
    thinned, least = [Thinned.of(own) for own in paper], least_noise(paper[0].measurements)
    models = [
        Model(part.measurements, part.part_of(own.start), own.settings, own.keys)
        for part, own in zip(thinned, paper, strict=True)
    ]
    state = Refinement(
        plan=plan,
        model=model,
        priors=priors,
        paper=paper,
        least_noise=least,
        nominal=[NominalMeasurements.of(part.measurements, scene) for part in thinned],
        estimates=[replace(own.start, **model.initial_values) for own in models],
        offsets=[scene.point_offsets()] * len(paper),
        weights=_measure(models, least, refined=False)[0],
    )
    for round_ in range(_MOST_ROUNDS):
        state, problem, _ = state.stepped(1 if round_ else _FIRST_STEPS)
        models = analysis_inputs(problem)[0]
        weights, sums = _measure(models, least, refined=True)
        pairs = zip(state.offsets, sums, strict=True)
        offsets, gains = zip(
            *(own.stepped(s) if own else (None, 0.0) for own, s in pairs), strict=True
        )
        settled = _has_settled(state.weights, weights) and max(gains) < _SETTLED_GAIN * len(
            scene.points
        )
        state = replace(
            state, estimates=[m.start for m in models], offsets=offsets, weights=weights
        )
        if settled:
            break
    return replace(
        state,
        nominal=[NominalMeasurements.of(own.measurements, scene) for own in paper],
        estimates=[t.spread_over(*pair) for t, *pair in zip(thinned, paper, models, strict=True)],
    )
