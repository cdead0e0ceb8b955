"""The second solve, which estimates the flaws of real rigs. docs/models.md has the method.

Rounds on a few frames a second settle the weights and the corners' own offsets. Then the graph is
solved on all frames.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import gtsam
import numpy as np

from gtcalib_factors import Convergence, Estimate, Measurements, Problem, optimize
from gtcalib_factors.analysis import Linearization, problem_at_its_values
from gtcalib_factors.arrays import Floats, Ints
from gtcalib_factors.camera import CornerWeights
from gtcalib_factors.terms import CameraModel, Model
from gtcalib_factors.workers import Workers

from ..frontends.board.corner_offsets import CornerOffsets, corner_ids
from ..rig.prior import CameraPrior
from .nuisance import IMU_OUTLIER_SIGMAS, Plan
from .problem import add_timeshift_priors
from .thinning import Thinned
from .weights import Weights, least_noise, measure_weights

_FIRST_STEPS = 3  # Of LM from the paper's solution, which a rolling shutter puts far off.
_MOST_ROUNDS = 5
# The rounds end once no noise changes by more than this share, and the corners' offsets take less
# than this off the cost for each corner. From noise alone they would take 1.5.
_SETTLED_SHARE, _SETTLED_SAVING = 0.2, 3.0


@dataclass(frozen=True, eq=False)
class Frames:
    """A recording's measurements with the board as drawn, and which corner each point is."""

    measurements: Measurements
    ids: tuple[Ints, ...]

    @classmethod
    def of(cls, measurements: Measurements, drawn: Floats) -> "Frames":
        return cls(measurements, tuple(corner_ids(drawn, v.points) for v in measurements.cameras))


@dataclass(frozen=True, eq=False)
class Refinement:
    """How far the refinement has come. The lists have an entry for each recording."""

    plan: Plan
    paper: Sequence[Model]
    prior: Mapping[int, CameraPrior]
    stated: Collection[str]  # The settings that the user holds.
    frames: Sequence[Frames]
    estimates: Sequence[Estimate]
    offsets: Sequence[CornerOffsets]
    weights: Weights
    steps: int = 0
    passes: int = 0

    def _corner_weights(self, camera: int) -> CornerWeights:
        images = sum(len(part.measurements.cameras[camera].frames) for part in self.frames)
        weights, settings = self.weights.of_camera(camera, images), self.plan.settings
        if "corner_sigma_px" in self.stated:
            held = settings.assumed_corner_sigma_px, settings.huber_px
            return CornerWeights(*held, projected_rows=True)
        return (
            replace(weights, huber_px=settings.huber_px) if "huber_px" in self.stated else weights
        )

    def _measurements(self, recording: int) -> Measurements:
        frames, offsets_m = self.frames[recording], self.offsets[recording].offsets_m
        cameras = [
            views.with_offsets(offsets_m, ids).with_weights(self._corner_weights(index))
            for index, (views, ids) in enumerate(
                zip(frames.measurements.cameras, frames.ids, strict=True)
            )
        ]
        return replace(frames.measurements, cameras=cameras, noises=self.weights.noises)

    def problem(self) -> Problem:
        """The flaws' priors follow the recordings' factors, and then come the user's."""
        plan, keys, start = self.plan, self.paper[0].keys, self.estimates[0]
        # Before the flaws are allowed for, the intervals that show them best would be outliers.
        settings = replace(
            plan.settings, imu_outlier_sigmas=IMU_OUTLIER_SIGMAS if self.steps else None
        )
        problem = Problem(self._measurements(0), start, settings, keys)
        for index in range(1, len(self.paper)):
            problem.add_recording(
                self._measurements(index), self.estimates[index], self.paper[index].keys
            )
        for factor in plan.priors:
            problem.graph.add(factor)
        for camera, prior in self.prior.items():
            mount = 0 if settings.fix_camera_chain else camera
            problem.graph.add(plan.folding.prior_factor(camera, prior, start, mount, keys))
        add_timeshift_priors(problem, self.prior)
        return problem

    def stepped(self, most_steps: int) -> tuple["Refinement", Problem, Convergence]:
        """After some steps of LM. The estimates are left to be read from the problem."""
        problem = self.problem()
        run = optimize(problem, most_steps)
        if not np.isfinite(run.cost):
            raise ValueError("its cost is not a number")
        counted = replace(self, steps=self.steps + run.iterations, passes=self.passes + run.passes)
        return counted, problem, run


def _measure(models: Sequence[Model], least: Floats) -> tuple[Weights, list[Floats]]:
    """The weights, and for each recording the sums from which its corners' offsets follow."""
    workers = Workers(models[0].settings.threads)
    by_recording = [
        list(workers.map(partial(CameraModel.errors_and_sums, states=model.states), model.cameras))
        for model in models
    ]
    norms_px = [
        [np.hypot(*errors.T) for errors, _ in camera] for camera in zip(*by_recording, strict=True)
    ]
    weights = measure_weights(Linearization(models, [], gtsam.Values(), workers), norms_px, least)
    gains = [camera.corner_sigma_px for camera in models[0].cameras] / weights.corner_sigmas_px
    return weights, [np.tensordot(gains**2, [sums for _, sums in part], 1) for part in by_recording]


def _has_settled(before: Weights, after: Weights) -> bool:
    ratios = np.append(after.corner_sigmas_px / before.corner_sigmas_px, after.imus / before.imus)
    return bool(np.abs(np.log(ratios)).max() < _SETTLED_SHARE)


def settle(
    paper: Sequence[Model],
    plan: Plan,
    drawn: Floats,
    prior: Mapping[int, CameraPrior],
    stated: Collection[str],
) -> Refinement:
    """From the paper's solution to a start for the solve on all frames."""
    thinned, least = [Thinned.of(model) for model in paper], least_noise(paper[0].measurements)
    frames = [Frames.of(part.measurements, drawn) for part in thinned]
    starts = [part.part_of(model.start) for part, model in zip(thinned, paper, strict=True)]
    models = [
        Model(part.measurements, start, model.settings, model.keys)
        for part, start, model in zip(thinned, starts, paper, strict=True)
    ]
    state = Refinement(
        plan,
        paper,
        prior,
        stated,
        frames,
        [plan.start(start) for start in starts],
        [CornerOffsets.none(drawn)] * len(paper),
        _measure(models, least)[0],
    )
    for round_ in range(_MOST_ROUNDS):
        state, problem, _ = state.stepped(1 if round_ else _FIRST_STEPS)
        models = problem_at_its_values(problem)[0]
        weights, sums = _measure(models, least)
        offsets, savings = zip(*map(CornerOffsets.stepped, state.offsets, sums), strict=True)
        settled = _has_settled(state.weights, weights) and max(savings) < _SETTLED_SAVING * len(
            drawn
        )
        state = replace(
            state, estimates=[m.start for m in models], offsets=offsets, weights=weights
        )
        if settled:
            break
    return replace(
        state,
        frames=[Frames.of(model.measurements, drawn) for model in paper],
        estimates=[t.spread_over(*pair) for t, *pair in zip(thinned, paper, models, strict=True)],
    )
