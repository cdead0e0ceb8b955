"""The options beyond the paper's model, on 60 s of simulated truth with 0.2 px of noise."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import yaml

from gtcalib import Options, Recording, calibrate_imu_camera, read_imu_calibration
from gtcalib.simulation.scenario import Scenario, Shutter
from gtcalib_factors import ImuCalibration, ImuSamples, optimize
from gtcalib_factors.camera.lens_change import centre_focal_px
from gtcalib_factors.geometry import rotations
from scripts.programs import common
from scripts.programs.common import Extrinsics, difference
from tests import helpers
from tests.helpers import (
    LENSES,
    assert_close,
    assert_true,
    calibrate,
    extrinsics_of,
    finding,
    inputs,
    keep_corners,
    outcome,
    pose,
    problem_of,
    truth,
)
from tests.solving.test_uncertainty import coverage, normalized_errors

simulate = partial(helpers.simulate, duration_s=60)
DEGREE = np.radians(1)
CROOKED = ImuCalibration(
    M_a=[[1.02, 0, 0], [DEGREE, 0.98, 0], [-DEGREE, DEGREE, 1.02]],
    M_g=[[0.98, 0, 0], [-DEGREE, 1.02, 0], [DEGREE, DEGREE, 0.98]],
    C_gyro_i=rotations.exp(DEGREE * np.array([0.6, -0.6, 0.5])),
    A=1e-3 * np.arange(-4, 5).reshape(3, 3) / 4,
)
LEVERS = np.array([[0, 0, 0], [0.01, -0.004, 0.002], [-0.003, 0.008, 0.012]])
ROLLING = Shutter(line_delay=25e-3 / 480)
SECOND = ImuCalibration(
    T_i_b=pose((1.0, -2.0, 0.4), (0.12, -0.2, 0.05)).matrix(), time_offset_s=-0.0371
)
SECOND_IMU = replace(Scenario().imu, update_rate=125, rostopic="/imu1")


def assert_intrinsics(found, true):
    for name in ("M_a", "M_g", "C_gyro_i"):
        error = np.abs(getattr(found, name) - getattr(true, name))
        assert np.diag(error).max() < 0.002 and error.max() < 0.1 * DEGREE, (name, error)
    np.testing.assert_allclose(found.A, true.A, atol=1e-4)
    np.testing.assert_allclose(found.levers, true.levers, atol=1.5e-3)


def spoiled(cameras):
    changed = []
    for camera in cameras:
        *others, fu, fv, pu, pv = camera.lens.intrinsics
        changed.append(
            replace(
                camera,
                lens=replace(
                    camera.lens, intrinsics=(*others, 1.02 * fu, 1.02 * fv, pu + 4, pv - 3)
                ),
            )
        )
    return changed


@pytest.mark.parametrize(
    ("model", "true"),
    [
        ("scale-misalignment", CROOKED),
        ("scale-misalignment-size-effect", replace(CROOKED, levers=LEVERS)),
    ],
)
def test_imu_models(model, true, tmp_path):
    simulation = simulate(imu_truths={0: true})
    result = calibrate_imu_camera(
        *inputs(simulation), Options(imu_models=(model,)), output_dir=tmp_path
    )
    assert result.verdict == "good", result.findings
    assert_true(result, simulation, 0.1, 1.0, 0.08)
    entry = yaml.safe_load((tmp_path / "recording-imu.yaml").read_text())["imu0"]
    assert entry["model"] == model and set(entry["gyroscopes"]) == {"M", "A", "C_gyro_i"}
    assert set(entry["accelerometers"]) == (
        {"M"} if true is CROOKED else {"M", "rx_i", "ry_i", "rz_i"}
    )
    assert_intrinsics(read_imu_calibration(tmp_path / "recording-imu.yaml"), true)

    quiet = {"imu_noise_scale": 0, "duration_s": 5}
    perfect = simulate(**quiet, gyroscope_bias=(0, 0, 0), accelerometer_bias=(0, 0, 0)).imu
    corrected = read_imu_calibration(tmp_path / "recording-result.json").correct(
        simulate(**quiet, imu_truths={0: true}).imu
    )
    np.testing.assert_allclose(corrected.gyro, perfect.gyro, atol=3e-3)
    np.testing.assert_allclose(corrected.accel, perfect.accel, atol=0.03)


@pytest.mark.parametrize("name", ["pinhole-radtan", "pinhole-equi"])
def test_rolling_shutter(name):
    simulation = simulate(LENSES[name], shutters={0: ROLLING, 1: Shutter(line_delay=2e-5)})
    result = calibrate(simulation, rolling_shutter=True)
    assert result.verdict == "good", result.findings
    assert [camera.line_delay_s for camera in result.cameras] == pytest.approx(
        [ROLLING.line_delay, 2e-5], rel=0.01
    )
    assert_true(result, simulation, 0.05, 1.5, 0.08)


def test_rolling_shutter_from_images():
    simulation = simulate(duration_s=12, camera_rate_hz=5, shutters={0: ROLLING, 1: ROLLING})
    result = calibrate(simulation, simulation.recording(images=True), rolling_shutter=True)
    assert result.cameras[0].line_delay_s == pytest.approx(ROLLING.line_delay, rel=0.01)


def test_a_global_shutter_shows_no_readout(data):
    folder = data / common.TUMVI_CORNERS
    result = calibrate_imu_camera(folder, *common.rig_files(folder), Options(rolling_shutter=True))
    assert all(abs(512 * camera.line_delay_s) < 0.3e-3 for camera in result.cameras)


@pytest.mark.parametrize("name", LENSES)
def test_refined_intrinsics(name):
    simulation, true = simulate(LENSES[name]), LENSES[name]
    recording, cameras, imus, board = inputs(simulation)
    result, findings = outcome(recording, spoiled(cameras), imus, board, refine_intrinsics=True)
    assert result.verdict == "good", findings
    assert_true(result, simulation)
    for camera in result.cameras:
        lens = camera.camera.lens
        assert centre_focal_px(lens) == pytest.approx(centre_focal_px(true), rel=0.001)
        np.testing.assert_allclose(lens.intrinsics[-2:], true.intrinsics[-2:], atol=0.5)
        assert (np.abs(lens.parameters - true.parameters) < 4 * camera.lens_sigma).all()
        if "xi" not in lens.parameter_names:  # Where there is a xi, it trades against fu and fv.
            np.testing.assert_allclose(lens.intrinsics[-4:-2], true.intrinsics[-4:-2], rtol=0.001)


@pytest.mark.parametrize(
    ("second", "common_view"),
    [
        (Shutter(phase_s=0.0003, timeshift_cam_imu=0.012), True),
        (Shutter(phase_s=0.025, timeshift_cam_imu=-0.04), True),
        (Shutter(rate_hz=29.97, phase_s=0.007, timeshift_cam_imu=0.31), True),
        (Shutter(rate_hz=15, phase_s=0.011, timeshift_cam_imu=-0.02), False),
    ],
    ids=["nearly in step", "out of phase", "another rate", "no common view"],
)
def test_cameras_with_their_own_clocks(second, common_view):
    simulation = simulate(shutters={1: second})
    recording = keep_corners(
        simulation.recording(), lambda camera, t, ids: (t % 10 // 5 == camera) | common_view
    )
    result = calibrate(simulation, recording, per_camera_timeshift=not common_view)
    assert result.verdict == "good", result.findings
    assert result.options.per_camera_timeshift
    assert_true(result, simulation, 0.04, 1.0, 0.1)


@pytest.mark.parametrize("models", [("calibrated",), ("calibrated", "scale-misalignment")])
def test_further_imus(models):
    second = replace(CROOKED, T_i_b=SECOND.T_i_b, time_offset_s=0.2) if len(models) > 1 else SECOND
    second = replace(second, gyroscope_bias=(0.02, 0, -0.01), accelerometer_bias=(-0.2, 0.1, 0))
    simulation = simulate(further_imus=(SECOND_IMU,), imu_truths={1: second})
    result = calibrate(simulation, imu_models=models)
    assert result.verdict == "good", result.findings
    assert_true(result, simulation)
    found = result.imus[1].calibration
    assert_close(
        [Extrinsics(found.T_i_b, found.time_offset_s)],
        [Extrinsics(second.T_i_b, second.time_offset_s)],
        0.05,
        2,
        0.1,
    )
    np.testing.assert_allclose(
        found.bias - second.bias, result.imus[0].calibration.bias, atol=0.015
    )
    assert 0 < result.imus[1].sigma.translation_m.max() < 1e-3


@pytest.mark.long
def test_drifting_biases_keep_the_coverage_that_constant_ones_lose():
    """With constant biases the drift is taken for noise. That widens the mounting's sigmas enough,
    but not those of the biases. This is the paper's model."""
    errors, sigmas_mm = {"constant": [], "random-walk": []}, {}
    imu = replace(Scenario().imu, gyroscope_random_walk=2e-4, accelerometer_random_walk=3e-3)
    one_camera = {"cameras": Scenario().cameras[:1], "T_cam_imu": Scenario().T_cam_imu[:1]}
    for seed in range(16):
        simulation = simulate(
            duration_s=300, camera_rate_hz=5, seed=seed, imu=imu, bias_walk=True, **one_camera
        )
        recording = simulation.recording()
        true = simulation.true_biases(0)[np.searchsorted(recording.imu.time_s, 150.1)]
        for model, found in errors.items():
            result = calibrate(simulation, recording, bias_model=model, paper_model=True)
            sigmas = np.append(
                *(result.imus[0].sigmas[f"{name}_bias"] for name in ("accelerometer", "gyroscope"))
            )
            found.append(
                [
                    *normalized_errors(result, simulation),
                    *(result.imus[0].calibration.bias - true) / sigmas,
                ]
            )
            sigmas_mm[model] = 1e3 * result.cameras[0].sigma.translation_m
    drifting, constant = coverage(errors["random-walk"]), coverage(errors["constant"])
    assert min(drifting[:7].mean(), drifting[7:].mean()) >= 0.9, drifting
    assert constant[7:].mean() < 0.6, constant
    assert (sigmas_mm["random-walk"] < 0.6 * sigmas_mm["constant"]).all(), sigmas_mm


def test_fourth_order_with_a_slow_imu():
    quiet = {
        "imu_noise_scale": 0,
        "corner_noise_px": 0,
        "imu": replace(Scenario().imu, update_rate=50),
    }
    simulation = simulate(**quiet)
    midpoint, fourth = (
        difference(calibrate(simulation, integration=kind).cameras[0], truth(simulation)[0])
        for kind in ("midpoint", "rk4")
    )
    assert (fourth < midpoint / 3).all(), (fourth, midpoint)


@pytest.mark.parametrize("restarted", [False, True])
def test_two_recordings_determine_what_neither_does(restarted):
    first = simulate(duration_s=30, turn_scale=(1, 0, 0))
    second = simulate(
        duration_s=30,
        turn_scale=(0, 0, 1),
        seed=1,
        gravity=(0, 0, -9.81),
        gyroscope_bias=(0.02, 0, 0),
    )
    recordings, rig = [first.recording(), second.recording()], inputs(first)[1:]
    if restarted:
        recordings[1] = Recording(
            recordings[1].cameras,
            ImuSamples(second.imu.stamp_ns - 10**17, second.imu.gyro, second.imu.accel),
        )
    for recording in recordings:
        finding(outcome(recording, *rig)[1], "weak-motion", "error")
    result, findings = outcome(recordings, *rig)
    assert {entry.code for entry in findings} == ({"clock-origin"} if restarted else set())
    assert_true(result, first)
    np.testing.assert_allclose(result.recordings[1].gravity, (0, 0, -9.81), atol=0.02)
    np.testing.assert_allclose(
        result.recordings[1].imus[0].calibration.gyroscope_bias, (0.02, 0, 0), atol=3e-4
    )


EVERYTHING = {
    "imu_models": ("scale-misalignment-size-effect", "scale-misalignment"),
    "rolling_shutter": True,
    "refine_intrinsics": True,
    "bias_model": "random-walk",
    "integration": "rk4",
}


def rich_simulation(**more):
    return simulate(
        shutters={
            0: ROLLING,
            1: replace(ROLLING, rate_hz=12, phase_s=0.01, timeshift_cam_imu=-0.05),
        },
        imu_truths={0: replace(CROOKED, levers=LEVERS), 1: SECOND},
        further_imus=(SECOND_IMU,),
        bias_walk=True,
        **more,
    )


def test_the_options_combine(tmp_path):
    simulations = [rich_simulation(duration_s=30, seed=seed) for seed in range(2)]
    _, cameras, imus, board = inputs(simulations[0])
    recordings = [simulation.recording() for simulation in simulations]
    result = calibrate_imu_camera(
        recordings,
        spoiled(cameras),
        imus,
        board,
        Options(**EVERYTHING),
        output_dir=tmp_path,
        export_poses=True,
    )
    assert result.verdict == "good", result.findings
    assert_true(result, simulations[0], 0.1, 1.5, 0.1)
    assert_intrinsics(result.imus[0].calibration, replace(CROOKED, levers=LEVERS))
    report = (tmp_path / "recording-report-imucam.html").read_text()
    assert all(
        part in report
        for part in (
            "line delay",
            "pinhole-radtan",
            "M_g zy",
            "rz_i x",
            "T_i_b",
            "imu1: gyroscope bias",
            "recording 2",
        )
    )


def test_both_graph_forms_agree_with_every_option():
    simulation, results = rich_simulation(duration_s=12, camera_rate_hz=10), []
    for graph in ("condensed", "per-frame"):
        problem = problem_of(simulation, graph=graph, **EVERYTHING)
        assert optimize(problem).converged
        results.append(problem.estimate())
    assert_close(*map(extrinsics_of, results), 0.001, 0.02, 0.001)
    np.testing.assert_allclose(results[0].bias_tracks, results[1].bias_tracks, atol=1e-4)


@pytest.mark.parametrize(
    ("options", "conditions", "phrase"),
    [
        (
            {"imu_models": ("scale-misalignment",)},
            {"turn_scale": (0.1, 0.1, 1), "move_scale": 0.1},
            "scales and misalignments",
        ),
        (
            {"imu_models": ("scale-misalignment-size-effect",)},
            {"speed": 0.3},
            "accelerometer's axes sit",
        ),
        (
            {"rolling_shutter": True},
            {"speed": 0.1, "duration_s": 10, "corner_noise_px": 1, "camera_rate_hz": 5},
            "readout time",
        ),
        (
            {"refine_intrinsics": True},
            {
                "turn_scale": (0.1, 0.1, 1),
                "move_scale": 0.05,
                "duration_s": 5,
                "corner_noise_px": 1,
            },
            "focal length is known",
        ),
    ],
    ids=["intrinsics", "size effect", "shutter", "lens"],
)
def test_an_option_that_the_motion_does_not_determine_says_so(options, conditions, phrase):
    findings = outcome(*inputs(simulate(**{"duration_s": 20} | conditions)), **options)[1]
    assert any(entry.code == "weak-motion" and phrase in entry.message for entry in findings), (
        findings
    )
