"""Findings for the flaws that the refinement has allowed for."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from gtcalib_factors.camera import LensRotation, centre_focal_px
from gtcalib_factors.inertial import INTRINSICS, SCALES
from gtcalib_factors.layout import span
from gtcalib_factors.variables import (
    ACCELEROMETER_DELAY,
    BOARD_SHAPE,
    IMU_INTRINSICS,
    LENS,
    LINE_DELAY,
)

from ..findings import Finding
from ..frontends.board.scene import BoardScene
from ..frontends.board.shape import DISGUISE, IMPLAUSIBLE, describe_shape
from ..repair.imu_readings import STANDARD_GRAVITY
from ..result import Calibration, NuisanceEffect
from ..uncertainty.refined import RefinedProblem
from .wording import amounts

# A flaw that is small by itself is still named if it would cost this many deg, mm or ms.
_WORTH_NAMING = np.array([0.05, 1.0, 0.05])
# Gravity is within 0.3% of the standard everywhere, and a print as near its drawing. An
# accelerometer's mean scale is a rougher ruler.
_BOARD_SIZE_BY_GRAVITY, _BOARD_SIZE_BY_ACCELEROMETER = 0.01, 0.015
_WRITTEN_BY = {
    "camera-intrinsics": ("--refine-intrinsics",),
    "rolling-shutter": ("--rolling-shutter",),
    "imu-intrinsics": ("--imu-models", "scale-misalignment"),
}


@dataclass(frozen=True)
class _Account:
    code: str
    evidence: str
    size: float  # Over that from which it is worth naming by itself.
    advice: str


def _board(solution: RefinedProblem, _: Calibration, __: int) -> _Account:
    accounts = [
        describe_shape(model.board, own.drawn)
        for model, own in zip(solution.models, solution.state.offsets, strict=True)
        if model.board
    ]
    return _Account("board-shape", *max(accounts, key=lambda account: account[1]), "")


def _lens(solution: RefinedProblem, calibration: Calibration, camera: int) -> _Account:
    given, lens = calibration.cameras[camera].camera, solution.models[0].lenses[camera]
    focal_px = centre_focal_px(given.lens)
    du, dv = (lens.named[name] - given.lens.named[name] for name in ("pu", "pv"))
    miss_px = LensRotation(given.lens, given.resolution).rms_px(lens)
    evidence = (
        f"cam{camera}: the corners fit better with the focal length changed by "
        f"{centre_focal_px(lens) / focal_px - 1:+.2%} and the centre by ({du:+.1f}, {dv:+.1f}) px"
    )
    advice = (
        f" The camchain keeps the given lens, which is {miss_px:.1f} px off over the image. For "
        "odometry, --refine-intrinsics writes a better one."
    )
    return _Account("camera-intrinsics", evidence, miss_px / focal_px / 0.002, advice)


def _shutter(solution: RefinedProblem, calibration: Calibration, camera: int) -> _Account:
    rows = calibration.cameras[camera].camera.resolution[1]
    readout_ms = 1e3 * rows * solution.models[0].start.line_delay_s[camera]
    evidence = f"cam{camera}: has a rolling shutter, with a readout of {readout_ms:.1f} ms"
    advice = " For odometry that can use it, --rolling-shutter writes the line delay."
    return _Account("rolling-shutter", evidence, abs(readout_ms) / 3, advice)


def _intrinsics(solution: RefinedProblem, _: Calibration, imu: int) -> _Account:
    numbers, scales = (
        solution.models[0].start.imus[imu].intrinsics,
        np.concatenate([*SCALES.values()]),
    )
    scale = np.abs(numbers[scales] - 1).max()
    skew = np.abs(np.delete(numbers[span(INTRINSICS, "M_a", "C_gyro_i")], scales)).max()
    evidence = (
        f"imu{imu}: its axes have scale errors of up to {scale:.2%}, and are up to "
        f"{np.degrees(skew):.2f} deg askew"
    )
    advice = " For odometry that can apply them, --imu-models scale-misalignment writes them."
    return _Account("imu-intrinsics", evidence, max(scale, skew) / 0.003, advice)


def _delay(solution: RefinedProblem, _: Calibration, imu: int) -> _Account:
    delay_ms = 1e3 * solution.models[0].start.imus[imu].accelerometer_delay_s
    evidence = (
        f"imu{imu}: its accelerometer is {abs(delay_ms):.2f} ms "
        f"{'behind' if delay_ms > 0 else 'ahead of'} its gyroscope, whose time offset is written"
    )
    advice = (
        " Odometry programs take the two as simultaneous, so set their filters and rates alike."
    )
    return _Account("accel-delay", evidence, abs(delay_ms) / 2, advice)


def _drift(_: RefinedProblem, calibration: Calibration, __: int) -> _Account:
    ranges = [imu.bias_range for recording in calibration.recordings for imu in recording.imus]
    accel, gyro = np.reshape(ranges, (-1, 2, 3)).max(axis=(0, 2))
    evidence = f"The biases drift, by up to {gyro:.2g} rad/s and {accel:.2g} m/s^2"
    return _Account("bias-drift", evidence, 0.0, " Let the IMU warm up first.")


_ACCOUNTS: dict[str, Callable[[RefinedProblem, Calibration, int], _Account]] = {
    BOARD_SHAPE.name: _board,
    LENS.name: _lens,
    LINE_DELAY.name: _shutter,
    IMU_INTRINSICS.name: _intrinsics,
    ACCELEROMETER_DELAY.name: _delay,
    "bias_drift": _drift,
}


def _finding(
    solution: RefinedProblem, calibration: Calibration, flaw: NuisanceEffect
) -> Iterator[Finding]:
    account = _ACCOUNTS[flaw.name](solution, calibration, int(flaw.owner[len("cam") :] or 0))
    if account.size > IMPLAUSIBLE:
        message = f"{account.evidence}. {DISGUISE}"
        yield Finding("poor-fit", "warning", message)
    elif account.size >= 1 or (flaw.cost > _WORTH_NAMING).any():
        message = (
            f"{account.evidence}. That was allowed for, and would have cost {amounts(flaw.cost)}."
            f"{account.advice}"
        )
        yield Finding(account.code, "info", message, list(_WRITTEN_BY.get(account.code, ())))


def _check_lengths(solution: RefinedProblem, calibration: Calibration) -> Iterator[Finding]:
    """The board, the accelerometer and gravity each give a metre. The odd one out is at fault."""
    start, stated = solution.models[0].start, solution.state.stated
    assert start.board is not None
    stretch = 1 + (start.board.stretch_x + start.board.stretch_y) / 2
    gain, gravity = np.diag(start.imus[0].M_a).mean(), float(np.linalg.norm(start.gravity))
    # The size in the target file over the true one, if that ruler is right.
    by_accelerometer = 1 / (stretch * gain)
    expected = calibration.options.gravity_norm
    if expected is None:
        if abs(by_accelerometer - 1) > _BOARD_SIZE_BY_ACCELEROMETER:
            yield BoardScene(calibration.board).wrong_scale(by_accelerometer)
        return
    by_gravity = gravity / (stretch * (expected if "gravity_norm" in stated else STANDARD_GRAVITY))
    if abs(by_gravity - 1) < _BOARD_SIZE_BY_GRAVITY:
        return
    if abs(by_accelerometer - by_gravity) < abs(by_accelerometer - 1):
        yield BoardScene(calibration.board).wrong_scale(by_gravity)
    else:
        message = (
            f"The accelerometer and the cameras show gravity of {gravity / stretch:.3f} m/s^2, not "
            f"{expected:.3f}. Give the local value with --gravity, or pass --gravity free."
        )
        yield Finding("imu-units", "warning", message, ["--gravity", "free"])


def check_flaws(solution: RefinedProblem, calibration: Calibration) -> list[Finding]:
    findings = list(_check_lengths(solution, calibration))
    named: set[tuple[str, str]] = set()  # Each recording has a board of its own.
    for flaw in calibration.flaws:
        if (
            flaw.seen
            and not flaw.written
            and flaw.name in _ACCOUNTS
            and (flaw.name, flaw.owner) not in named
        ):
            named.add((flaw.name, flaw.owner))
            findings += _finding(solution, calibration, flaw)
    return findings
