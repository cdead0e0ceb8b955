from dataclasses import replace

import numpy as np
import pytest

from gtcalib import Options
from gtcalib.jobs.inputs import load_job
from gtcalib.simulation.scenario import Scenario
from gtcalib.uncertainty.solution import SolvedProblem
from gtcalib.uncertainty.summary import summarize
from gtcalib_factors import ImuNoise, Problem, optimize
from gtcalib_factors.geometry import rotations
from tests.helpers import assert_true, calibrate, inputs, outcome, problem_of, simulate


def normalized_errors(result, simulation):
    """Rotation, translation and time of cam0, in its own sigmas."""
    camera, true = result.cameras[0], simulation.scenario.T_cam_imu[0]
    turn_deg = np.degrees(rotations.log(camera.T_cam_imu[:3, :3] @ true[:3, :3].T))
    late_s = camera.timeshift_cam_imu - simulation.scenario.conditions.timeshift_cam_imu
    move_m, sigma = (camera.T_cam_imu - true)[:3, 3], camera.sigma
    return [
        *turn_deg / sigma.rotation_deg,
        *move_m / sigma.translation_m,
        late_s / sigma.timeshift_s,
    ]


def coverage(errors):
    return np.mean(np.abs(errors) < 2, axis=0)


@pytest.mark.long
@pytest.mark.parametrize(
    "factors", [[(1, 1), (10, 10), (0.1, 0.1)], [(10, 0.1), (0.1, 10)]], ids=str
)
def test_two_sigmas_cover_95_percent_whatever_noise_is_stated(factors):
    """`factors` are by how much the gyroscope's and the accelerometer's noise are misstated."""
    errors, options = {pair: [] for pair in factors}, Options(threads=1, corner_sigma_px=1.0)
    one_camera = {"cameras": Scenario().cameras[:1], "T_cam_imu": Scenario().T_cam_imu[:1]}
    for seed in range(200):
        simulation = simulate(
            seed=seed,
            duration_s=20,
            camera_rate_hz=10,
            outlier_share=0.03 * (seed % 2),
            **one_camera,
        )
        recording = simulation.recording()
        imu = simulation.scenario.imu
        conditions = simulation.scenario.conditions
        start = problem_of(simulation, recording, threads=1)
        job = load_job(*inputs(simulation, recording), options, None)
        for (gyro, accel), found in errors.items():
            noise = ImuNoise(
                gyro * imu.gyroscope_noise_density, accel * imu.accelerometer_noise_density
            )
            problem = Problem(
                replace(start.measurements, noises=[noise]), start.estimate(), options
            )
            solution = SolvedProblem(problem, optimize(problem), job.plan, job.scene)
            result = summarize(solution, job.recordings, job.cameras, job.imus)
            sigmas = result.imus[0].sigmas | {"gravity": result.recordings[0].gravity_sigma}
            names = "gyroscope_bias", "accelerometer_bias", "gravity"
            others = [
                (getattr(result, n) - getattr(conditions, n))[0] / sigmas[n][0] for n in names
            ]
            found.append(normalized_errors(result, simulation) + others)
    for pair, found in errors.items():
        covered = coverage(found)
        assert 0.92 <= covered[:7].mean() <= 0.98, (pair, covered)
        assert 0.92 <= covered[7:].mean() <= 0.98, (pair, covered)
        assert covered.min() >= 0.89, (pair, covered)  # Each by itself has only 200 draws.


def test_thirds_of_a_sound_recording_agree_within_their_sigmas():
    parts = [part for seed in range(8) for part in calibrate(simulate(seed=seed)).cameras[0].parts]
    ratios = [part.difference.translation_m / part.sigma.translation_m for part in parts]
    # Each is also a third of the whole that it is compared with.
    assert 0.6 < np.std(ratios) < 1.05


@pytest.mark.parametrize("stated", [0.1, 10, None])
def test_estimated_noise(stated):
    simulation = simulate(duration_s=60, corner_noise_px=0.3, imu_noise_scale=2)
    recording, cameras, (imu,), board = inputs(simulation)
    densities = {key: value for key, value in vars(imu).items() if key.endswith("density")}
    given = stated and replace(imu, **{key: stated * value for key, value in densities.items()})
    result, findings = outcome(recording, cameras, given, board, estimate_noise=bool(stated))
    assert result.verdict == "good", findings
    assert_true(result, simulation)
    assert result.options.corner_sigma_px == pytest.approx(0.3, rel=0.02)
    for key, value in densities.items():
        assert getattr(result.imus[0].imu, key) == pytest.approx(2 * value, rel=0.12)
