"""Sensitivity tests for what the model leaves out or keeps fixed.

Each suspect is freed in turn for one Gauss-Newton step from the solution, to see how much of the
residuals it explains, and how far the extrinsics move.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import gtsam
import numpy as np

from gtcalib_factors.analysis import Linearization
from gtcalib_factors.arrays import Floats
from gtcalib_factors.inertial import INTRINSICS, SCALES
from gtcalib_factors.layout import span
from gtcalib_factors.terms import Model, Term
from gtcalib_factors.variables import (
    BLOCK_TYPES,
    DOUBLE,
    GRAVITY_NORM,
    IMU_INTRINSICS,
    LENS,
    LINE_DELAY,
    TIMESHIFT,
    Block,
    vector,
)

from ..alignment.excitation import shows_imu_intrinsics
from ..plan import BIAS_DRIFT
from ..recording.clocks import on_a_grid
from ..uncertainty.nuisance_effects import is_beyond_chance
from ..uncertainty.propagation import camera_map, magnitudes
from ..uncertainty.solution import SolvedProblem

_DRIFT, _JITTER, _BIAS_RATE = (gtsam.symbol("p", index) for index in range(3))


@dataclass(frozen=True, eq=False)
class Suspect:
    kind: str
    sensor: int
    basis: Floats  # Its variables, as columns in the space of all.


@dataclass(frozen=True, eq=False)
class Effect:
    """The effect of freeing a suspect, after those that explain more have been freed."""

    kind: str
    sensor: int
    change: Floats
    chi_square: float
    shift: Floats  # Degrees, millimetres and milliseconds: the most by which any camera moves.


def _with_known_rows(term: Term, known: Callable[[int, int], Floats]) -> Term:
    def kernel(states: Floats, moved: object, begin: int, end: int, out: Floats) -> None:
        out[:] = known(begin, end)

    return replace(term, kernel=kernel)


def _widened(model: Model, solved: Linearization, drift_key: int) -> Model:
    """Return the model with the suspects free, including drifts of the clock and the biases."""
    settings, has_fixed_lens = model.settings, not all(x.can_be_refined for x in model.lenses)
    for declared in (GRAVITY_NORM, LINE_DELAY, *([] if has_fixed_lens else [LENS])):
        settings = replace(settings, **declared.freed_by or {})
    models = tuple(m if m != "calibrated" else "scale-misalignment" for m in settings.imu_models)
    settings = replace(
        settings, imu_models=models, estimate_timeshift=True, per_camera_timeshift=True
    )
    wide = Model(model.measurements, model.start, settings, model.keys, model)
    elapsed_s = wide.time_s - wide.time_s[wide.used].mean()
    drift, jitter = (Block("suspect", DOUBLE, key, np.zeros(1)) for key in (_DRIFT, _JITTER))
    terms = []
    for camera, views in zip(wide.cameras, wide.measurements.cameras, strict=True):
        timeshift = camera.blocks[TIMESHIFT]
        stamp_ns = wide.measurements.frame_stamp_ns[views.frames] + np.round(
            views.offset_s * 1e9
        ).astype(np.int64)
        uneven_s = (on_a_grid(stamp_ns) - stamp_ns)[wide.images_in_use(camera.index)] / 1e9
        term, before = camera.term, model.cameras[camera.index]
        if list(camera.blocks) == list(before.blocks):  # As after the refinement.
            term = _with_known_rows(term, partial(solved.rows, model, before.term))
        term = term.varying(timeshift, drift, elapsed_s[camera.frames])
        terms.append(term.varying(timeshift, jitter, uneven_s))
    first, rate = wide.imus[0], Block("suspect", vector(6), drift_key, np.zeros(6))
    terms.append(first.term.varying(first.bias, rate, elapsed_s[first.first_frames]))
    return wide.with_terms(terms)


def _suspects(linear: Linearization, solution: SolvedProblem) -> Iterator[Suspect]:
    plan, keys = solution.plan, solution.keys
    cameras, imus = range(len(linear.models[0].cameras)), range(len(linear.models[0].imus))

    def columns(*some: int) -> Floats:
        return np.eye(linear.size)[:, np.concatenate([linear.places[key] for key in some])]

    shifts = columns(*map(keys.timeshift, cameras))
    norms = columns(*(model.keys.gravity_norm for model in linear.models)).sum(
        axis=1, keepdims=True
    )
    if plan.fixes(TIMESHIFT):
        yield Suspect("timeshift", 0, shifts.sum(axis=1, keepdims=True))
    if TIMESHIFT.is_shared(plan.settings) and len(cameras) > 1:
        yield Suspect("own timeshifts", 0, shifts[:, 1:])
    yield Suspect("clock drift", 0, columns(_DRIFT))
    yield Suspect("stamp jitter", 0, columns(_JITTER))
    if plan.roles["imu0"][BIAS_DRIFT] == "fixed":
        yield Suspect(
            "bias drift", 0, columns(*(_BIAS_RATE + i for i in range(len(linear.models))))
        )
    if plan.fixes(GRAVITY_NORM):
        yield Suspect("gravity", 0, norms)
    if plan.fixes(LINE_DELAY):
        yield Suspect("rolling shutter", 0, columns(*map(keys.line_delay, cameras)))
    for camera in cameras:
        if plan.fixes(LENS, camera) and keys.lens(camera) in linear.places:
            yield Suspect("lens", camera, columns(keys.lens(camera)))
    fixed = [imu for imu in imus if plan.fixes(IMU_INTRINSICS, imu)]
    for imu in fixed:
        if shows_imu_intrinsics([model.measurements.imus[imu] for model in solution.models]):
            yield Suspect(
                "imu intrinsics",
                imu,
                columns(keys.imu_intrinsics(imu))[:, span(INTRINSICS, "M_a", "C_gyro_i")],
            )
    if len(fixed) == len(imus) and all(
        plan.fixes(block) for block in BLOCK_TYPES if block.of_scene
    ):
        # A scene that is too large is the same as accelerometers and gravity that are too weak.
        gains = sum(
            columns(keys.imu_intrinsics(imu))[:, SCALES["M_a"]].sum(axis=1, keepdims=True)
            for imu in imus
        )
        yield Suspect("scale", 0, norms * (plan.settings.gravity_norm or 0.0) - gains)


def _solved_space(linear: Linearization, solution: SolvedProblem) -> Floats:
    """Return the solve's own variables as columns. Cameras that share an offset move together."""
    ties: dict[int, list[int]] = {
        key: [key] for key in solution.linear.places if key in linear.places
    }
    for model in solution.models:
        for index, camera in enumerate(model.cameras):
            if (key := camera.blocks[TIMESHIFT].key) is not None:
                ties[key].append(model.keys.timeshift(index))
    identity = np.eye(linear.size)
    return np.hstack(
        [sum(identity[:, linear.places[key]] for key in set(tied)) for tied in ties.values()]
    )


def run_sensitivity_tests(solution: SolvedProblem) -> list[Effect]:
    """Return the significant suspects, in the order of how much they explain."""
    models = [
        _widened(model, solution.linear, _BIAS_RATE + i) for i, model in enumerate(solution.models)
    ]
    linear = solution.linearize(models, keep=False)
    normal = linear.normal(solution.variances.weights)
    maps = np.array(
        [
            camera_map(linear, camera, solution.absorption)
            for camera in range(len(models[0].cameras))
        ]
    )
    space = _solved_space(linear, solution)
    suspects = list(_suspects(linear, solution))
    effects = []
    while suspects:
        before = normal.within(space)
        trials = {suspect: normal.within(np.hstack([space, suspect.basis])) for suspect in suspects}
        gains = {
            suspect: 2 * (before.least_cost - trial.least_cost) for suspect, trial in trials.items()
        }
        real = [s for s in suspects if is_beyond_chance(gains[s], s.basis.shape[1])]
        if not real:
            break
        # Among those that explain about as much, the simplest is taken.
        best = max(gains[suspect] for suspect in real)
        chosen = min(
            (s for s in real if gains[s] > 0.8 * best), key=lambda s: (s.basis.shape[1], -gains[s])
        )
        count, after, wider = space.shape[1], trials[chosen], np.hstack([space, chosen.basis])
        moved = maps @ (wider @ after.step - space @ before.step)
        effects.append(
            Effect(chosen.kind, chosen.sensor, after.step[count:], gains[chosen], magnitudes(moved))
        )
        space = wider
        suspects.remove(chosen)
    return effects
