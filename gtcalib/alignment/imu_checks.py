"""Checks that the IMU measured the motion that the cameras saw, with the right units and axes."""

from collections.abc import Iterator
from itertools import permutations, product

import numpy as np

from gtcalib_factors import ImuSamples
from gtcalib_factors.arrays import Floats

from ..errors import CalibrationError, failure
from ..hypotheses import Hypothesis
from ..repair.imu_readings import STANDARD_GRAVITY, no_gravity, scale_fault
from ..repair.remapping import ReadingsFault, Remap
from ..scene import Scene
from .excitation import Excitation
from .motion_fits import Accelerations, RotationFit, TranslationFit, fit_rotation, match_rates
from .time_search import LagScores
from .trajectory import Trajectory

# A fault of the readings becomes a hypothesis once the caller has said whose they are.
Suspicion = ReadingsFault | Hypothesis | None

_MIN_CORRELATION = 0.75
_SCALE_TOLERANCE = 0.05  # Smaller scale errors are found after the solve.
# A fit is reliable if it leaves less than this share of the camera's acceleration unexplained.
_MAX_UNEXPLAINED = 0.4
_FAR_BETTER = 0.6  # Other axes must leave less than this share of the misfit.
# Every order of the axes with every choice of signs. The identity comes first.
_ALL_AXES = [
    np.diag(signs) @ np.eye(3)[list(order)]
    for order in permutations(range(3))
    for signs in product((1, -1), repeat=3)
]


def check_correlation(name: str, scores: LagScores, scene: Scene) -> None:
    """Raise if the gyroscope matches the camera's rotation at no time offset."""
    if (best := scores.correlation.max()) < _MIN_CORRELATION:
        raise failure(
            "imu-mismatch",
            "{source}: its rates match the camera's at no time offset (the best correlation is "
            "{correlation:.2f}, where a sound recording has 0.99). Check that both are from one "
            "run and rigidly joined, that the {scene} stood still, and that the rig turned "
            "briskly.",
            source=name,
            correlation=best,
            scene=scene.name,
        )


def _fit_with_axes(
    path: Trajectory, imu: ImuSamples, rotation: RotationFit, axes: Floats
) -> TranslationFit:
    remapped = Remap(accel=axes).applied(imu)
    return Accelerations(path.time_s, path.T_world_sensor, remapped, rotation).fit(free_scale=True)


def _unlikeliness(axes: Floats) -> float:
    """Score how rarely drivers need this correction of their axes.

    For example, a whole sensor is negated more often than one of its axes.
    """
    negated = {0: 0, 3: 0.9, 1: 1, 2: 1.5}[int((axes < 0).sum())]
    return negated + {3: 0, 1: 0.95, 0: 1.4}[int(np.count_nonzero(np.diag(axes)))]


def _describe_axes(sensor: str, axes: Floats) -> Iterator[str]:
    order, negated = np.abs(axes).argmax(axis=1), axes.sum(axis=1) < 0
    if (order != np.arange(3)).any():
        columns = ", ".join("xyz"[axis] for axis in order)
        yield f"taking the {sensor}'s {columns} as its x, y, z"
    if negated.all():
        yield f"negating the whole {sensor}"
    elif negated.any():
        yield f"negating the {sensor}'s {' and '.join(np.array(list('xyz'))[negated])}"


def _axes_fault(found: Remap) -> ReadingsFault:
    """Describe the likeliest correction of the axes that is equivalent to `found`.

    Rotating both sensors together fits equally well, so there are 24 equivalent corrections.
    """
    if (found.gyro == found.accel).all():
        evidence = (
            "its axes are left-handed: one axis, or all three, are negated in both sensors. The "
            "data cannot show which, so check the driver against the data sheet. The flags are "
            "for z."
        )
        remap = Remap(*[np.diag([1.0, 1.0, -1.0])] * 2)
        return ReadingsFault("imu-axes", evidence, {"left_handed": True}, remap)
    candidates = [Remap(R, R).after(found) for R in _ALL_AXES if np.linalg.det(R) > 0]
    # The gyroscope defines the IMU's frame, so a tie is broken in favour of keeping its axes.
    best = min(candidates, key=lambda c: 1.01 * _unlikeliness(c.gyro) + _unlikeliness(c.accel))
    changes = *_describe_axes("gyroscope", best.gyro), *_describe_axes("accelerometer", best.accel)
    evidence = " and ".join(changes) + " makes it fit the camera's motion."
    values = {"gyroscope_axes": best.gyro, "accelerometer_axes": best.accel}
    return ReadingsFault("imu-axes", evidence, values, best)


def _suspect_scales(
    name: str, fit: TranslationFit, scene: Scene, gravity: float | None
) -> Suspicion:
    """If the scene and the accelerometer disagree about lengths, suspect one of them.

    It is the one that gives the wrong norm of gravity. Raises if there is no gravity at all.
    """
    by_camera = float(np.linalg.norm(fit.gravity))
    by_imu = by_camera / fit.scale
    if by_imu < 0.3 * (gravity or 3.0):
        raise CalibrationError(no_gravity(name, by_imu))
    if abs(fit.scale - 1) < max(_SCALE_TOLERANCE + fit.unexplained**2, 6 * fit.scale_sigma):
        return None
    expected = gravity or STANDARD_GRAVITY
    if abs(np.log(by_camera / expected)) >= abs(np.log(by_imu / expected)):
        return scene.suspect_scale(fit.scale)
    evidence = (
        "the accelerometer shows {reading:.2f} m/s^2 of gravity, and the camera agrees with "
        "{gravity_m_s2:.2f}"
    )
    return scale_fault("accelerometer", fit.scale, evidence, reading=by_imu, gravity_m_s2=by_camera)


def suspect_alignment(
    name: str, path: Trajectory, imu: ImuSamples, lag_s: float, scene: Scene, gravity: float | None
) -> Suspicion:
    """Look for an error of units, axes or scale, by fitting the IMU to the rough poses."""
    rotations, rank = path.rotations, Excitation.of([imu]).rank
    match = match_rates(rotations, imu, lag_s)
    if not 0.8 < match.gyro_gain < 1.25:
        evidence = "the gyroscope reads {reading:.4g} when the camera turns at 1 rad/s"
        return scale_fault("gyroscope", 1 / match.gyro_gain, evidence, reading=match.gyro_gain)
    if rank < 2:
        return None
    gyro = -np.eye(3) if match.mirrored else np.eye(3)
    imu = Remap(gyro=gyro).applied(imu)
    R = match_rates(rotations, imu, lag_s).R_imu_cam if match.mirrored else match.R_imu_cam
    rotation = fit_rotation(rotations, imu, RotationFit(R, np.zeros(3), lag_s), free_time=True)
    as_given = best = _fit_with_axes(path, imu, rotation, _ALL_AXES[0])
    accel = _ALL_AXES[0]
    wrong_scale = abs(as_given.scale - 1) > _SCALE_TOLERANCE
    if match.mirrored or wrong_scale or as_given.unexplained > _MAX_UNEXPLAINED:
        fits = [(_fit_with_axes(path, imu, rotation, axes), axes) for axes in _ALL_AXES[1:]]
        other = min((pair for pair in fits if pair[0].scale > 0), key=lambda p: p[0].misfit)
        if as_given.scale <= 0 or other[0].misfit < _FAR_BETTER * as_given.misfit:
            best, accel = other
    # Pose noise that is as large as the accelerations biases these fits, so the decision is then
    # left to the solve. But a scale well below 0 shows a wrong sign at any level of noise.
    reliable = best.unexplained < _MAX_UNEXPLAINED
    negated = as_given.scale < -max(0.3, 6 * as_given.scale_sigma)
    if match.mirrored or (best is not as_given and (reliable or negated)):
        return _axes_fault(Remap(gyro, accel if reliable or negated else np.eye(3)))
    return _suspect_scales(name, as_given, scene, gravity) if reliable else None
