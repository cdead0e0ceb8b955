"""Whether each option helps the paper's model: calibrate on one half, and fit the other."""

from dataclasses import replace

import gtsam
import numpy as np

from gtcalib import Options, Recording, build_problem
from gtcalib.alignment.guess import with_calibration_of
from gtcalib_factors import Estimate, Problem, Solution, optimize
from gtcalib_factors.analysis.analysis import Analysis, analysis_inputs
from gtcalib_factors.arrays import Floats
from gtcalib_factors.variables.kinds import DOUBLE, POSE3

from . import common
from .common import DATA, EUROC, TUMVI_CORNERS

RICH = Options(imu_models=("scale-misalignment",), rolling_shutter=True, refine_intrinsics=True)
OPTIONS = {
    "none": Options(),
    "`--gravity free`": Options(gravity_norm=None),
    "`--imu-models scale-misalignment`": Options(imu_models=("scale-misalignment",)),
    "the same with `-size-effect`": Options(imu_models=("scale-misalignment-size-effect",)),
    "`--rolling-shutter`": Options(rolling_shutter=True),
    "`--refine-intrinsics`": Options(refine_intrinsics=True),
    "`--per-camera-timeshift`": Options(per_camera_timeshift=True),
    "`--bias-model random-walk`": Options(bias_model="random-walk"),
    "`--integration rk4`": Options(integration="rk4"),
    "IMU intrinsics, lenses and shutter": RICH,
}


def _hold(problem: Problem) -> None:
    """Pin all but the biases and gravity's direction, which belong to the recording."""
    keys, graph = problem.keys, problem.graph
    for key, block in Analysis(*analysis_inputs(problem)).models[0].free.items():
        if key not in (keys.bias(0), keys.gravity_angles):
            add_prior = {POSE3: graph.addPriorPose3, DOUBLE: graph.addPriorDouble}
            hard = gtsam.noiseModel.Constrained.All(block.kind.dim)
            value = block.kind.make(block.value)
            add_prior.get(block.kind, graph.addPriorVector)(key, value, hard)


def _held_fit(other: Problem, trained: Estimate, options: Options) -> Floats:
    """Mean corner error (px), and RMS gyroscope (mrad/s) and accelerometer (mm/s^2) residuals."""
    guess = with_calibration_of(other.estimate(), trained, share_clocks=True)
    gravity = guess.gravity * np.linalg.norm(trained.gravity) / np.linalg.norm(guess.gravity)
    guess = replace(guess, imus=trained.imus, line_delay_s=trained.line_delay_s, gravity=gravity)
    # One weighting for every row of the table, so that the residuals compare.
    problem = Problem(other.measurements, guess, replace(options, corner_sigma_px=1.0))
    _hold(problem)
    optimize(problem)
    left = Solution(problem).residuals()
    rms = [np.sqrt(np.mean(values**2)) for values in (left.imus[0].gyro, left.imus[0].accel)]
    return np.array(
        [np.concatenate([camera.norm_px for camera in left.cameras]).mean(), *1e3 * np.array(rms)]
    )


def held_out(name: str, recording: Recording, options: Options) -> Floats:
    """The mean of both ways round."""
    half_s, files = recording.imu.time_s[-1] / 2, common.rig_files(DATA / name)
    halves = [(0.0, half_s), (half_s, 2 * half_s)]
    fits = []
    for train, test in (halves, halves[::-1]):
        problem = build_problem(recording, *files, replace(options, from_to_s=train))
        optimize(problem)
        fits.append(
            _held_fit(
                build_problem(recording, *files, Options(from_to_s=test)),
                problem.estimate(),
                options,
            )
        )
    return np.mean(fits, axis=0)


def main() -> None:
    common.require_data()
    recordings = {name: common.load_corners(name) for name in (EUROC, TUMVI_CORNERS)}
    columns = [
        f"{name} {unit}" for name in ("EuRoC", "TUM-VI") for unit in ("px", "mrad/s", "mm/s²")
    ]
    print(f"| Option | {' | '.join(columns)} |\n{'|---' * 7}|")
    for label, options in OPTIONS.items():
        cells = (
            "{:.4f} | {:.3f} | {:.1f}".format(*held_out(*pair, options))
            for pair in recordings.items()
        )
        print(f"| {label} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
