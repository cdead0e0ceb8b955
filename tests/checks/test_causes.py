"""The true cause is named, once, and its advice works."""

import json
from dataclasses import replace

import numpy as np
import pytest

from gtcalib import Images, Recording, calibrate_imu_camera
from gtcalib.repair.remapping import Remap
from gtcalib.simulation.saving import save_simulation
from gtcalib.simulation.scenario import Shutter
from gtcalib_factors import ImuCalibration
from scripts.programs import common, faults
from tests.checks.test_imu_faults import (
    IMU,
    RECORDING,
    RIG,
    SIMULATION,
    with_readings,
    with_stream,
)
from tests.helpers import (
    LENSES,
    assert_true,
    finding,
    flags,
    inputs,
    number_after,
    outcome,
    simulate,
)


def codes(findings):
    return [entry.code for entry in findings]


@pytest.mark.parametrize("seed", [2 * index + index % 2 for index in range(len(faults.KINDS))])
def test_a_fault_of_each_kind_on_an_ordinary_rig(seed):
    trial = faults.trial(seed)
    assert trial.named == (faults.KINDS[trial.kind][1] or "nothing"), trial
    assert trial.advice_works and not (trial.is_wrong_and_good or trial.blames_a_sound_part), trial
    assert len(trial.doubts) <= 1, trial


@pytest.mark.parametrize("step_ms", [-800, -20, 3, 150, 4e9])
def test_a_clock_that_steps(step_ms):
    result, findings = with_stream(stamp_ns=IMU.stamp_ns + (IMU.time_s > 12) * round(step_ms * 1e6))
    assert_true(result, SIMULATION, 0.1, 3, 0.1)
    message = finding(findings, "clock-step", "warning")
    assert abs(number_after(message, " by")) == pytest.approx(abs(step_ms), abs=0.1)
    assert number_after(message, "ms at") == pytest.approx(12, abs=1)
    assert [entry.severity for entry in findings].count("warning") == 1


@pytest.mark.parametrize("off_s", [-1.2e9, -0.5, 0.7, 1e5])
def test_a_clock_that_lapses(off_s):
    lapse = (IMU.time_s > 10) & (IMU.time_s < 12)
    result, findings = with_stream(stamp_ns=IMU.stamp_ns + lapse * round(off_s * 1e9))
    assert codes(findings) == ["timestamps"] and result.verdict == "good"
    assert_true(result, SIMULATION)


def test_held_samples_say_their_rate_and_their_delay():
    held = np.arange(len(IMU.gyro)) // 5 * 5
    result, findings = with_readings(IMU.gyro[held], IMU.accel[held])
    assert codes(findings) == ["held-samples"]
    finding(findings, "held-samples", "warning", "40.0 Hz", "10.0 ms")
    assert_true(result, SIMULATION, 0.1, 3, 10.1)


@pytest.mark.parametrize("sensor", ["gyro", "accel"])
@pytest.mark.parametrize("order", ["yxz", "xzy"])
def test_the_flags_for_axes_add_to_those_that_were_given(sensor, order):
    """The readings are in other units, which the user has mended, and then in another order."""
    wrong = getattr(IMU, sensor)[:, ["xyz".index(axis) for axis in order]] / (1, 2, 4)
    given = [f"--{sensor}-scale", "1", "2", "4"]
    recording = replace(RECORDING, imu=replace(IMU, **{sensor: wrong}))
    (fault,) = outcome(recording, *RIG, **vars(faults.options_of(given)))[1]
    assert fault.code == "imu-axes" and " ".join(fault.fix) in fault.message
    assert_true(
        calibrate_imu_camera(recording, *RIG, faults.options_of(given + fault.fix)), SIMULATION
    )


def test_flags_survive_the_command_line():
    remap = Remap(accel=-1e-5 * np.eye(3)[[2, 0, 1]] * (1, 2, 3))
    np.testing.assert_allclose(Remap.of(faults.options_of(remap.flags(Remap()))).accel, remap.accel)


def test_a_unit_and_a_sign_are_one_finding():
    (fault,) = with_readings(accel=IMU.accel / -9.80665)[1]
    assert (fault.code, fault.fix) == ("imu-units", ["--accel-scale", "-9.80665"])


def test_a_misfit_with_no_cause_says_when():
    burst = ((IMU.time_s > 14) & (IMU.time_s < 19))[:, None]
    shaking = burst * 0.5 * np.sin(np.outer(IMU.time_s, (9, 11, 13)))
    doubts = [f for f in with_readings(IMU.gyro + shaking)[1] if f.severity != "info"]
    assert len(doubts) == 1 and "No known cause fits" in doubts[0].message, doubts
    assert number_after(doubts[0].message, "worst from") == pytest.approx(14, abs=1.5)


def test_images_that_are_inverted_and_now_and_then_repeated():
    simulation = simulate(
        duration_s=8,
        camera_rate_hz=5,
        cameras=SIMULATION.scenario.cameras[:1],
        T_cam_imu=SIMULATION.scenario.T_cam_imu[:1],
    )
    source = simulation.images(0)
    images = [255 - source.images[index - (index % 10 == 5)] for index in range(40)]
    recording = Recording([Images(source.stamp_ns, images)], simulation.imu)
    result, findings = outcome(*inputs(simulation, recording))
    finding(findings, "repeated-images", "info", "4 images")
    assert_true(result, simulation, 0.1, 3, 0.2)


@pytest.mark.parametrize("window_s", [(30, 40), (40, 50), (60, 70)], ids=str)
def test_ten_real_seconds_are_weak_motion_and_no_parts_fault(data, window_s):
    folder = data / common.EUROC
    findings = outcome(folder, *common.rig_files(folder), from_to_s=window_s)[1]
    assert {entry.code for entry in findings if entry.severity != "info"} == {"weak-motion"}


def test_cameras_that_share_stamps_but_not_exposures(run, tmp_path):
    simulation = simulate(
        duration_s=15, shutters={1: Shutter(phase_s=0.015, timeshift_cam_imu=0.027)}
    )
    save_simulation(simulation, tmp_path, "corners")
    files = "--bag", tmp_path / "recording", "--target", tmp_path / "target.yaml"
    assert run("cameras", *files, "--models", "pinhole-radtan")[0] == 0
    result = json.loads((tmp_path / "recording-result-cam.json").read_text())
    (doubt,) = result["findings"]
    assert doubt["code"] == "timestamps" and "later" in doubt["message"]
    assert number_after(doubt["message"], "exposed") == pytest.approx(15, abs=0.3)
    for found, true in zip(result["cameras"], simulation.cameras, strict=True):
        assert found["intrinsics"] == pytest.approx(true.lens.intrinsics, rel=0.002)


@pytest.mark.parametrize("model", ["pinhole-radtan", "pinhole-radtan5"])
def test_a_lenss_misfit_is_not_taken_for_a_bent_board(run, data, tmp_path, model):
    folder = data / "stereo-unsynchronised"
    files = "--bag", folder, "--target", folder / "target.yaml", "--output-dir", tmp_path
    focals_px = []
    for more in ((), ("--paper-model",)):
        assert (
            run("cameras", *files, "--models", model, "--topics", "/cam0/image_raw", *more)[0] == 0
        )
        result = json.loads((tmp_path / f"{folder.name}-result-cam.json").read_text())
        focals_px.append(result["cameras"][0]["intrinsics"][0])
    assert focals_px[0] == pytest.approx(focals_px[1], rel=0.005)


def test_a_still_imu_with_rounded_stamps_and_a_filter(run, data, tmp_path):
    command = "allan", "--bag", data / "static-imu", "--output-dir", tmp_path
    status, output = run(*command)
    assert status == 1 and "rounded to 10 ms" in output and "gaps" not in output
    status, output = run(*command, *output.rpartition("run it again with")[2].split())
    assert status == 0 and "accelerometer's density is not shown" in output
    assert "densities hold" not in output and "gyroscope's density" not in output


def test_the_summary_ends_with_the_verdict_and_what_to_do(run, corner_folder, tmp_path):
    command = (
        "calibrate",
        *flags(corner_folder)[:4],
        *flags(corner_folder)[6:],
        "--output-dir",
        tmp_path,
    )
    brief, whole = run(*command)[1], run(*command, "--verbose")[1]
    assert "t_imu0 = t_cam1 + 1" in brief and brief.splitlines()[-2] == "Verdict: good"
    assert "has no --imu file" in brief and "random walks" not in brief and "random walks" in whole
    failed = run(*command, "--gyro-scale", 57.29578)[1].splitlines()
    assert failed[-2:] == [
        "Verdict: failed. No result was written.",
        "Next: run it again with --gyro-scale 1",
    ]
    result = json.loads((tmp_path / "recording-result.json").read_text())
    assert result["findings"][0]["fix"] == ["--gyro-scale", "1"]


def imu_with(**readings):
    return {"imu": replace(IMU, **readings)}


JITTER_NS = np.random.default_rng(0).normal(0, 3e6, 600).astype(int)
CROOKED = ImuCalibration(M_a=np.diag([1.02, 0.99, 1.0]), M_g=np.diag([0.98, 1.0, 1.01]))
RAMP = np.linspace(-1, 1, len(IMU.gyro))[:, None]
# For each: the simulation's conditions, changes to its recording, and the flags of the first run.
ADVISED = {
    "deg/s": ({}, imu_with(gyro=np.degrees(IMU.gyro)), []),
    "twice the rate": ({}, imu_with(gyro=2 * IMU.gyro), []),
    "mg": ({}, imu_with(accel=102 * IMU.accel), []),
    "a tenth too much force": ({}, imu_with(accel=1.1 * IMU.accel), []),
    "swapped": ({}, imu_with(gyro=IMU.accel, accel=IMU.gyro), []),
    "negated": ({}, imu_with(gyro=IMU.gyro * (1, -1, 1)), []),
    "drift": ({}, imu_with(stamp_ns=IMU.stamp_ns + (4e5 * IMU.time_s).astype(int)), []),
    "held biases": ({}, imu_with(accel=IMU.accel + 0.3 * RAMP), ["--bias-model", "constant"]),
    "held gravity": ({}, {}, ["--gravity", "9.5"]),
    "iterations": ({}, {}, ["--max-iter", "1"]),
    "noise": ({"imu_noise_scale": 0.1}, {}, []),
    "exposures": ({"shutters": {1: Shutter(phase_s=0.003, timeshift_cam_imu=0.015)}}, {}, []),
    "shutter": (
        {"shutters": dict.fromkeys((0, 1), Shutter(line_delay=5e-5))},
        {},
        ["--paper-model"],
    ),
    "scales": ({"imu_truths": {0: CROOKED}}, {}, ["--paper-model"]),
    "lens": (
        {
            "stated_lenses": {
                1: LENSES["pinhole-radtan"].with_parameters(
                    SIMULATION.cameras[1].lens.parameters * (1.1, 1.1, 1, 1, 1, 1, 1, 1)
                )
            }
        },
        {},
        [],
    ),
    "jitter": (
        {},
        {
            "cameras": [
                replace(
                    c,
                    stamp_ns=c.stamp_ns + JITTER_NS[np.unique(c.stamp_ns, return_inverse=True)[1]],
                )
                for c in RECORDING.cameras
            ]
        },
        [],
    ),
}


@pytest.mark.parametrize("case", ADVISED)
def test_following_the_advice_gives_the_right_result(case):
    conditions, changes, given = ADVISED[case]
    simulation = simulate(**conditions) if conditions else SIMULATION
    rig = inputs(simulation, replace(simulation.recording(), **changes))
    first = outcome(*rig, **vars(faults.options_of(given)))[1]
    fix = next(entry.fix for entry in first if entry.severity != "info")
    assert fix, first
    result = calibrate_imu_camera(*rig, faults.options_of(given + fix))
    assert result.verdict == "good", result.findings
    assert_true(result, simulation, 0.1, 3, 0.4)
