"""What the model leaves out: each suspect is freed for one Gauss-Newton step from the solution."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import gtsam
import numpy as np

from gtcalib_factors.arrays import Floats
from gtcalib_factors.graph.blocks import Block, vector
from gtcalib_factors.graph.linear import Linearization
from gtcalib_factors.graph.model import Model
from gtcalib_factors.graph.terms import Input, Term

from ..estimation.excitation import shows_imu_intrinsics
from ..estimation.solve import Solution
from ..estimation.uncertainty import camera_map
from ..recording.clocks import on_a_grid
from .wording import magnitudes

_DRIFT, _JITTER, _BIAS_DRIFT = (gtsam.symbol("p", index) for index in range(3))


@dataclass(frozen=True, eq=False)
class Suspect:
    kind: str
    sensor: int
    basis: Floats  # Its variables, as columns in the space of all.


@dataclass(frozen=True, eq=False)
class Effect:
    """Of freeing a suspect, once those that explain more are free."""

    kind: str
    sensor: int
    change: Floats
    chi_square: float
    shift: Floats  # Degrees, millimetres and milliseconds: the most by which any camera moves.


def _varying(term: Term, entry: Input, key: int, profile: Floats, shared: dict[int, Block]) -> Term:
    """With one more block: a change of `entry` that is `profile` times as large for each factor."""
    block = shared.setdefault(key, Block(vector(entry.kind.dim), key, np.zeros(entry.kind.dim)))
    shape, own = replace(term, inputs=(*term.inputs, block)), len(term.parameters())

    def kernel(states: Floats, parameters: Floats, begin: int, end: int, out: Floats) -> None:
        rows = out.reshape(end - begin, term.rows, shape.width)
        base = term.linearize(states, parameters[:own], begin, end)
        rows[..., : term.residual] = base[..., : term.residual]
        rows[..., shape.columns[block]] = (
            base[..., term.columns[entry]] * profile[begin:end, None, None]
        )
        rows[..., shape.residual] = base[..., term.residual]
        rows[..., shape.residual + 1 :] = 0.0

    return replace(shape, kernel=kernel)


def _widened(model: Model, solution: Solution, drift_key: int) -> Model:
    """The model with everything free, and with drifts of the clock and the biases."""
    settings = replace(
        model.settings,
        gravity_norm=None,
        estimate_timeshift=True,
        per_camera_timeshift=True,
        rolling_shutter=True,
        refine_intrinsics=all(
            lens.distortion_model != "fov" or lens.parameters[-1] > 0.01 for lens in model.lenses
        ),
        imu_models=tuple(
            "scale-misalignment" if kind == "calibrated" else kind
            for kind in model.settings.imu_models
        ),
    )
    wide = Model(model.measurements, model.start, settings, model.keys, model)
    elapsed_s, blocks = wide.time_s - wide.time_s[wide.used].mean(), dict[int, Block]()
    for index, camera in enumerate(wide.cameras):
        views = wide.measurements.cameras[index]
        frames = camera.images[:, 0]
        timeshift = camera.blocks.timeshift
        stamp_ns = wide.measurements.frame_stamp_ns[views.frames] + np.round(
            views.offset_s * 1e9
        ).astype(np.int64)
        uneven_s = (on_a_grid(stamp_ns) - stamp_ns)[wide.used[views.frames]] / 1e9
        term = _varying(camera.term, timeshift, _DRIFT, elapsed_s[frames], blocks)
        wide.terms[len(wide.imus) + index] = _varying(term, timeshift, _JITTER, uneven_s, blocks)
    first = wide.imus[0]
    wide.terms[0] = _varying(
        first.term, first.blocks.bias, drift_key, elapsed_s[first.term.first_states], blocks
    )
    return wide


def _suspects(linear: Linearization, solution: Solution) -> Iterator[Suspect]:
    settings, keys = solution.problem.settings, solution.problem.keys
    cameras, imus = range(len(linear.models[0].cameras)), range(len(linear.models[0].imus))

    def columns(*some: int) -> Floats:
        return np.eye(linear.size)[:, np.concatenate([linear.places[key] for key in some])]

    shifts = columns(*map(keys.timeshift, cameras))
    norms = columns(*(model.keys.gravity_norm for model in linear.models)).sum(
        axis=1, keepdims=True
    )
    if not settings.estimate_timeshift:
        yield Suspect("timeshift", 0, shifts.sum(axis=1, keepdims=True))
    if not settings.per_camera_timeshift and len(cameras) > 1:
        yield Suspect("own timeshifts", 0, shifts[:, 1:])
    yield Suspect("clock drift", 0, columns(_DRIFT))
    yield Suspect("stamp jitter", 0, columns(_JITTER))
    if settings.bias_model == "constant":
        yield Suspect(
            "bias drift", 0, columns(*(_BIAS_DRIFT + i for i in range(len(linear.models))))
        )
    if settings.gravity_norm:
        yield Suspect("gravity", 0, norms)
    if not settings.rolling_shutter:
        yield Suspect("rolling shutter", 0, columns(*map(keys.line_delay, cameras)))
    for camera in () if settings.refine_intrinsics else cameras:
        if keys.lens(camera) in linear.places:
            yield Suspect("lens", camera, columns(keys.lens(camera)))
    held = [imu for imu in imus if keys.imu_intrinsics(imu) not in solution.linear.places]
    for imu in held:
        if shows_imu_intrinsics([model.measurements.imus[imu] for model in solution.models]):
            yield Suspect("imu intrinsics", imu, columns(keys.imu_intrinsics(imu))[:, :15])
    if len(held) == len(imus):
        # A board that is too large is the same as accelerometers and gravity that are too weak.
        gains = sum(
            columns(keys.imu_intrinsics(imu))[:, [0, 2, 5]].sum(axis=1, keepdims=True)
            for imu in imus
        )
        yield Suspect("board size", 0, norms * (settings.gravity_norm or 0.0) - gains)


def _solved_space(linear: Linearization, solution: Solution) -> Floats:
    """The variables of the solve, as columns. Cameras that share a time offset move together."""
    ties: dict[int, list[int]] = {
        key: [key] for key in solution.linear.places if key in linear.places
    }
    for model in solution.models:
        for index, camera in enumerate(model.cameras):
            if camera.blocks.timeshift.key is not None:
                ties[camera.blocks.timeshift.key].append(model.keys.timeshift(index))
    identity = np.eye(linear.size)
    return np.hstack(
        [sum(identity[:, linear.places[key]] for key in set(tied)) for tied in ties.values()]
    )


def probe(solution: Solution) -> tuple[list[Effect], float]:
    """The suspects that matter, by how much they explain, and the chi-square that all could."""
    models = [_widened(model, solution, _BIAS_DRIFT + i) for i, model in enumerate(solution.models)]
    linear = Linearization(
        models, solution.problem._added_factors(), solution.problem._workers, keep=False
    )
    normal = linear.normal(solution.variances.weights)
    maps = np.array([camera_map(linear, camera) for camera in range(len(models[0].cameras))])
    space = _solved_space(linear, solution)
    suspects = list(_suspects(linear, solution))
    effects = []
    explainable = 2 * (normal.within(space).least_cost - normal.least_cost)
    while suspects:
        before = normal.within(space)
        trials = {suspect: normal.within(np.hstack([space, suspect.basis])) for suspect in suspects}
        gains = {
            suspect: 2 * (before.least_cost - trial.least_cost) for suspect, trial in trials.items()
        }
        real = [suspect for suspect in suspects if gains[suspect] > 30 + 4 * suspect.basis.shape[1]]
        if not real:
            break
        # Of those that explain about as much, the simplest.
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
    return effects, explainable
