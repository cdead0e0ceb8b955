"""Whether the IMU felt the motion that the cameras saw: its clock, its units and its axes."""

from dataclasses import replace
from itertools import product

import numpy as np

from gtcalib_factors import ImuSamples

from ..errors import CalibrationError, Finding, failure
from ..estimation.alignment import (
    Accelerations,
    RotationFit,
    TranslationFit,
    fit_rotation,
    match_rates,
)
from ..estimation.excitation import Excitation
from ..estimation.survey import Path
from ..estimation.time_search import LagScores
from ..rig.boards import Board
from ..rig.kalibr import target_size
from .imu_readings import STANDARD_GRAVITY, no_gravity, scale_finding

Signs = tuple[int, ...]

_MIN_CORRELATION = 0.75
_SCALE_TOLERANCE = 0.05  # Smaller errors of scale show after the solve.
_PLAIN: Signs = (1, 1, 1)


def check_correlation(name: str, scores: LagScores) -> None:
    if (best := scores.correlation.max()) < _MIN_CORRELATION:
        raise failure(
            "imu-mismatch",
            f"{name}: its rates match the camera's at no time offset (the best correlation is "
            f"{best:.2f}, where a sound recording has 0.99). Check that both are from one run and "
            "rigidly joined, that the board stood still, and that the rig turned briskly.",
        )


def check_origin(name: str, lag_s: float) -> list[Finding]:
    if abs(lag_s) < 2.0:
        return []
    message = (
        f"{name}: its clock is {abs(lag_s):.3f} s {'ahead of' if lag_s > 0 else 'behind'} the "
        "camera's, so the two count from different origins. The offset was found by searching all "
        "lags, and holds only until one of them restarts. Stamp both from one clock."
    )
    return [Finding("clock-origin", "warning", message)]


def _fit(path: Path, imu: ImuSamples, rotation: RotationFit, signs: Signs) -> TranslationFit:
    flipped = replace(imu, accel=imu.accel * signs)
    return Accelerations(path.time_s, path.T_board, flipped, rotation).fit(free_scale=True)


def _axes_finding(name: str, gyro: Signs, accel: Signs) -> Finding:
    """Half a turn of the IMU negates two axes of both sensors, so four answers fit alike."""
    turns = [_PLAIN, (1, -1, -1), (-1, 1, -1), (-1, -1, 1)]
    answers = [(np.multiply(gyro, turn), np.multiply(accel, turn)) for turn in turns]

    def oddness(signs: np.ndarray) -> float:
        return {0: 0, 3: 0.9, 1: 1, 2: 1.5}[int((signs < 0).sum())]

    best = min(answers, key=lambda answer: sum(map(oddness, answer)))
    if gyro == accel:
        fault = (
            "its axes are left-handed: one axis, or all three, are negated in both sensors. The "
            "data cannot show which, so check the driver against the data sheet. For z,"
        )
        best = (np.array([1, 1, -1]),) * 2
    else:
        parts = [
            f"the whole {sensor}"
            if (signs < 0).all()
            else f"the {sensor}'s {' and '.join(np.array(list('xyz'))[signs < 0])}"
            for sensor, signs in zip(("gyroscope", "accelerometer"), best, strict=True)
            if (signs < 0).any()
        ]
        fault = (
            f"negating {' and '.join(parts)} makes it fit the camera's motion. Correct the "
            "driver, or"
        )
    flags = " ".join(
        f"{flag} {' '.join(map(str, signs))}"
        for flag, signs in zip(("--gyro-scale", "--accel-scale"), best, strict=True)
        if (signs < 0).any()
    )
    return Finding("imu-axes", "error", f"{name}: {fault} pass {flags}.")


def _check_scales(name: str, fit: TranslationFit, board: Board, gravity: float | None) -> None:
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
            f"the accelerometer shows {felt:.2f} m/s^2 of gravity, and the camera agrees with "
            f"{seen:.2f}"
        )
        raise CalibrationError(scale_finding(name, "accelerometer", fit.scale, evidence))
    raise CalibrationError(board_size_finding(board, fit.scale))


def board_size_finding(board: Board, scale: float) -> Finding:
    key, size_m = target_size(board)
    return Finding(
        "target-geometry",
        "error" if abs(scale - 1) > 0.03 else "warning",
        f"{key} is {size_m:g}, but the accelerometer shows {size_m / scale:.4f} m. Measure it on "
        "the print (for a tag, the edge of its black square), and write it in metres.",
    )


def check_alignment(
    name: str, path: Path, imu: ImuSamples, lag_s: float, board: Board, gravity: float | None
) -> None:
    """Raises for faults that no solve could survive."""
    turns, rank = path.turns, Excitation.of([imu]).rank
    match = match_rates(turns, imu, lag_s)
    if not 0.8 < match.gyro_gain < 1.25:
        evidence = f"the gyroscope reads {match.gyro_gain:.4g} when the camera turns at 1 rad/s"
        raise CalibrationError(scale_finding(name, "gyroscope", 1 / match.gyro_gain, evidence))
    if rank < 2:
        return
    gyro = (-1, -1, -1) if match.mirrored else _PLAIN
    imu = replace(imu, gyro=imu.gyro * gyro)
    R = match_rates(turns, imu, lag_s).R_imu_cam if match.mirrored else match.R_imu_cam
    rotation = fit_rotation(turns, imu, RotationFit(R, np.zeros(3), lag_s), free_time=True)
    fits = {_PLAIN: _fit(path, imu, rotation, _PLAIN)}
    if match.mirrored or abs(fits[_PLAIN].scale - 1) > _SCALE_TOLERANCE:
        fits |= {signs: _fit(path, imu, rotation, signs) for signs in product((1, -1), repeat=3)}
    accel = min(
        fits, key=lambda s: (fits[s].scale <= 0, fits[s].misfit * (0.6 if s == _PLAIN else 1))
    )
    # Where the poses' noise rivals the accelerations, it bends these fits. The solve then decides.
    clear = fits[accel].unexplained < 0.4
    if match.mirrored or (clear and accel != _PLAIN):
        raise CalibrationError(_axes_finding(name, gyro, accel if clear else _PLAIN))
    if clear:
        _check_scales(name, fits[_PLAIN], board, gravity)
