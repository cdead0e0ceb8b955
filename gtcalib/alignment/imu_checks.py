"""Whether the IMU felt the motion that the cameras saw: its clock, its units and its axes."""

from collections.abc import Iterator
from itertools import permutations, product

import numpy as np

from gtcalib_factors import ImuSamples
from gtcalib_factors.arrays import Floats

from ..errors import CalibrationError, failure
from ..repair.imu_readings import STANDARD_GRAVITY, no_gravity, scale_fault
from ..repair.remapping import ReadingsFault, Remap, WrongReadings
from ..scene import Scene
from .excitation import Excitation
from .motion_fits import Accelerations, RotationFit, TranslationFit, fit_rotation, match_rates
from .time_search import LagScores
from .trajectory import Trajectory

_MIN_CORRELATION = 0.75
_SCALE_TOLERANCE = 0.05  # Smaller errors of scale show after the solve.
_LIKE_GRAVITY = 0.1  # No accelerometer's scale is further off.
_CLEAR = 0.4  # Of the camera's acceleration, the most that a fit may leave and still be believed.
_FAR_BETTER = 0.6  # Other axes must leave less than this share of the misfit.
# Every order of the axes with every sign, the plain one first.
_ALL_AXES = [
    np.diag(signs) @ np.eye(3)[list(order)]
    for order in permutations(range(3))
    for signs in product((1, -1), repeat=3)
]


def check_correlation(name: str, scores: LagScores, scene: Scene) -> None:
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


def _fit(path: Trajectory, imu: ImuSamples, rotation: RotationFit, axes: Floats) -> TranslationFit:
    turned = Remap(accel=axes).applied(imu)
    return Accelerations(path.time_s, path.T_world_sensor, turned, rotation).fit(free_scale=True)


def _oddness(axes: Floats) -> float:
    """How unlikely a driver is to need this. A whole sensor is negated more often than an axis."""
    negated = {0: 0, 3: 0.9, 1: 1, 2: 1.5}[int((axes < 0).sum())]
    return negated + {3: 0, 1: 0.95, 0: 1.4}[int(np.count_nonzero(np.diag(axes)))]


def _change(sensor: str, axes: Floats) -> Iterator[str]:
    order, negated = np.abs(axes).argmax(axis=1), axes.sum(axis=1) < 0
    if (order != np.arange(3)).any():
        columns = ", ".join("xyz"[axis] for axis in order)
        yield f"taking the {sensor}'s {columns} as its x, y, z"
    if negated.all():
        yield f"negating the whole {sensor}"
    elif negated.any():
        yield f"negating the {sensor}'s {' and '.join(np.array(list('xyz'))[negated])}"


def _axes_fault(found: Remap) -> ReadingsFault:
    """Turning both sensors alike fits as well, so of those 24 answers the plainest is given."""
    if (found.gyro == found.accel).all():
        evidence = (
            "its axes are left-handed: one axis, or all three, are negated in both sensors. The "
            "data cannot show which, so check the driver against the data sheet. The flags are "
            "for z."
        )
        remap = Remap(*[np.diag([1.0, 1.0, -1.0])] * 2)
        return ReadingsFault("imu-axes", evidence, {"left_handed": True}, remap)
    answers = [Remap(turn, turn).after(found) for turn in _ALL_AXES if np.linalg.det(turn) > 0]
    # The IMU's frame is the gyroscope's, so of two equal answers, that one stays.
    best = min(answers, key=lambda answer: 1.01 * _oddness(answer.gyro) + _oddness(answer.accel))
    changes = [*_change("gyroscope", best.gyro), *_change("accelerometer", best.accel)]
    evidence = " and ".join(changes) + " makes it fit the camera's motion."
    values = {"gyroscope_axes": best.gyro, "accelerometer_axes": best.accel}
    return ReadingsFault("imu-axes", evidence, values, best)


def _check_scales(name: str, fit: TranslationFit, scene: Scene, gravity: float | None) -> None:
    """Both tagSize and the accelerometer give metres. Gravity says which of them is off."""
    seen = float(np.linalg.norm(fit.gravity))
    felt = seen / fit.scale
    if felt < 0.3 * (gravity or 3.0):
        raise CalibrationError(no_gravity(name, felt))
    if abs(fit.scale - 1) < max(_SCALE_TOLERANCE + fit.unexplained**2, 6 * fit.scale_sigma):
        return
    expected = gravity or STANDARD_GRAVITY
    if abs(np.log(seen / expected)) < abs(np.log(felt / expected)):
        evidence = (
            "the accelerometer shows {reading:.2f} m/s^2 of gravity, and the camera agrees with "
            "{gravity_m_s2:.2f}"
        )
        raise WrongReadings(
            scale_fault("accelerometer", fit.scale, evidence, reading=felt, gravity_m_s2=seen)
        )
    # A board of another size leaves gravity as the accelerometer feels it.
    if abs(np.log(felt / expected)) < _LIKE_GRAVITY or not gravity:
        raise CalibrationError(scene.wrong_scale(fit.scale))


def check_alignment(
    name: str, path: Trajectory, imu: ImuSamples, lag_s: float, scene: Scene, gravity: float | None
) -> None:
    """Raises for faults that no solve could survive: `WrongReadings` if flags can mend them."""
    turns, rank = path.rotations, Excitation.of([imu]).rank
    match = match_rates(turns, imu, lag_s)
    if not 0.8 < match.gyro_gain < 1.25:
        evidence = "the gyroscope reads {reading:.4g} when the camera turns at 1 rad/s"
        raise WrongReadings(
            scale_fault("gyroscope", 1 / match.gyro_gain, evidence, reading=match.gyro_gain)
        )
    if rank < 2:
        return
    gyro = -np.eye(3) if match.mirrored else np.eye(3)
    imu = Remap(gyro=gyro).applied(imu)
    R = match_rates(turns, imu, lag_s).R_imu_cam if match.mirrored else match.R_imu_cam
    rotation = fit_rotation(turns, imu, RotationFit(R, np.zeros(3), lag_s), free_time=True)
    plain = best = _fit(path, imu, rotation, _ALL_AXES[0])
    accel = _ALL_AXES[0]
    if match.mirrored or abs(plain.scale - 1) > _SCALE_TOLERANCE or plain.unexplained > _CLEAR:
        fits = [(_fit(path, imu, rotation, axes), axes) for axes in _ALL_AXES[1:]]
        other = min((pair for pair in fits if pair[0].scale > 0), key=lambda p: p[0].misfit)
        if plain.scale <= 0 or other[0].misfit < _FAR_BETTER * plain.misfit:
            best, accel = other
    # Where the poses' noise rivals the accelerations, it bends these fits. The solve then decides.
    # But a scale that is well below 0 shows the sign through any noise.
    clear = best.unexplained < _CLEAR
    negated = plain.scale < -max(0.3, 6 * plain.scale_sigma)
    if match.mirrored or (best is not plain and (clear or negated)):
        raise WrongReadings(_axes_fault(Remap(gyro, accel if clear or negated else np.eye(3))))
    if clear:
        _check_scales(name, plain, scene, gravity)
