"""The stages change nothing that they are given, and a failure loses nothing that was learned."""

import json
import subprocess
import sys
import weakref
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pytest

from gtcalib import CalibrationError, Checkerboard, Corners, Options, calibrate_imu_camera
from gtcalib.frontends.board.corners import corner_views
from gtcalib.frontends.board.poses import board_poses
from gtcalib.frontends.board.symmetry import numbered_by_baselines, numbered_by_gyroscope
from gtcalib.jobs import imu_camera, solving
from gtcalib.jobs.diagnosing import diagnose
from gtcalib.jobs.extracting import extract
from gtcalib.jobs.imu_camera import investigate
from gtcalib.jobs.initialization import initialize
from gtcalib.jobs.inputs import load_job
from gtcalib.jobs.repairing import repair
from gtcalib.jobs.solving import solve
from gtcalib.observations import CameraObservations
from gtcalib.rig.boards import symmetries
from tests.helpers import assert_true, flags, inputs, simulate

SIMULATION = simulate(duration_s=15)
RECORDING, CAMERAS, IMUS, BOARD = inputs(SIMULATION)


def contents(value, path="value"):
    """Every array and plain value that `value` holds, by its path."""
    if isinstance(value, np.ndarray):
        return {path: value.tobytes()}
    if isinstance(value, Mapping):
        parts = value.items()
    elif isinstance(value, list | tuple):
        parts = enumerate(value)
    elif hasattr(value, "__dict__") and not callable(value):
        # What a class derives on demand is cached under the name of its property.
        fields = getattr(value, "__dataclass_fields__", vars(value))
        parts = [(name, getattr(value, name)) for name in fields]
    else:
        return {path: value}
    found = {path: len(parts := list(parts))}
    for name, part in parts:
        found |= contents(part, f"{path}.{name}")
    return found


def changed(before, after):
    return sorted(path for path in before | after if before.get(path) != after.get(path))


def numbered_at_random():
    """A board that looks the same after half a turn, and is numbered from either end."""
    simulation = simulate(duration_s=15, board=Checkerboard(7, 6, 0.08, 0.08))
    recording, random, cameras = simulation.recording(), np.random.default_rng(0), []
    for camera in recording.cameras:
        frame = np.unique(camera.stamp_ns, return_inverse=True)[1]
        turned = (random.random(frame.max() + 1) < 0.5)[frame]
        ids = np.where(turned, 7 * 6 - 1 - camera.ids, camera.ids)
        cameras.append(Corners(camera.stamp_ns, ids, camera.pixels))
    return simulation, replace(recording, cameras=cameras)


def symmetric_board():
    simulation, recording = numbered_at_random()
    return simulation, load_job(*inputs(simulation, recording), Options(), None)


def wrong_lens():
    lens = CAMERAS[0].lens
    zoomed = replace(lens, intrinsics=np.multiply(lens.intrinsics, (1.1, 1.1, 1, 1)).tolist())
    cameras = [replace(CAMERAS[0], lens=zoomed), *CAMERAS[1:]]
    options = Options(refine_intrinsics=True)
    return SIMULATION, load_job(RECORDING, cameras, IMUS, BOARD, options, None)


def no_rig_files():
    options = Options(models=("pinhole-radtan",), resolution=CAMERAS[0].resolution)
    return SIMULATION, load_job(RECORDING, None, None, BOARD, options, None)


@pytest.mark.parametrize("case", [symmetric_board, wrong_lens, no_rig_files])
def test_no_stage_changes_an_earlier_value(case):
    simulation, value = case()
    values, snapshots = [], []
    for stage in (repair, extract, initialize, solve):
        values.append(value)
        snapshots.append(contents(value))
        value = stage(value)
    # A solution computes its sigmas on demand, so what it estimates stands for it.
    values.append((value.job, [model.start for model in value.solution.models]))
    snapshots.append(contents(values[-1]))
    assert_true(diagnose(value).calibration, simulation, deg=0.2, mm=3, ms=0.2)
    for earlier, snapshot in zip(values, snapshots, strict=True):
        assert changed(snapshot, contents(earlier)) == []


def test_renumbering_a_board_changes_neither_the_corners_nor_the_poses_given():
    simulation, job = symmetric_board()
    board, seen = job.scene.target, []
    for stream, camera in zip(job.recordings[0].cameras, job.cameras, strict=True):
        stamp_ns, views = corner_views("cam", stream, camera, board.points)[0]
        seen.append(CameraObservations(stamp_ns, views, board_poses(views)))
    before = contents(seen)
    by_gyroscope = numbered_by_gyroscope(seen, simulation.imu, symmetries(board))
    by_baselines = numbered_by_baselines(seen, 0.02, symmetries(board))
    assert changed(before, contents(seen)) == []
    for cameras in (by_gyroscope, by_baselines):
        assert not np.allclose(cameras[1].views.points, seen[1].views.points)


def summary(findings):
    return [(finding.code, finding.severity) for finding in findings]


def test_a_check_that_fails_keeps_its_earlier_findings():
    job = load_job(RECORDING, CAMERAS, IMUS, BOARD, Options(), None)
    (stream,) = job.recordings[0].imus
    order = np.arange(len(stream.stamp_ns))
    blank = replace(stream, gyro=np.where((order < 10)[:, None], stream.gyro, 1e30))
    streams = replace(job.recordings[0], imus=(blank.take(np.repeat(order, 2)),))
    evidence = investigate(replace(job, recordings=(streams,))).evidence
    copies, few = evidence.findings
    assert "stored twice" in copies.message and "has 10 usable samples" in few.message
    assert evidence.timing_s["checks"] > 0


def test_a_stage_that_fails_leaves_all_that_was_learned_in_the_files(tmp_path):
    in_g = replace(RECORDING, imu=replace(SIMULATION.imu, accel=SIMULATION.imu.accel / 9.80665))
    with pytest.raises(CalibrationError) as raised:
        calibrate_imu_camera(in_g, CAMERAS, None, BOARD, output_dir=tmp_path)
    assert summary(raised.value.findings) == [("noise-model", "info"), ("imu-units", "error")]
    result = json.loads((tmp_path / "recording-result.json").read_text())
    assert [finding["code"] for finding in result["findings"]] == ["noise-model", "imu-units"]
    assert result["options"]["corner_sigma_px"] == 1.0  # The failing stage had chosen it.
    timing_s = result["timing_s"]
    assert list(timing_s) == ["detect", "initialize", "solve", "refine", "checks", "total"]
    assert timing_s["solve"] == 0 < timing_s["initialize"] < timing_s["total"]
    report = (tmp_path / "recording-report-imucam.html").read_text()
    assert all(title in report for title in ("time since the last", "Rate of turn", "All lags"))


def test_the_detected_corners_are_let_go_before_the_solve(monkeypatch):
    references, alive = [], []

    def watched_detect(*arguments):
        detected = extract(*arguments)
        references.append(weakref.ref(detected))
        return detected

    def watched_solve(start):
        alive.extend(reference() is not None for reference in references)
        return solve(start)

    monkeypatch.setattr(imu_camera, "extract", watched_detect)
    monkeypatch.setattr(solving, "solve", watched_solve)
    calibrate_imu_camera(RECORDING, CAMERAS, IMUS, BOARD)
    assert alive == [False]


def test_unsound_input_fails_before_gtsam_is_loaded(corner_folder, tmp_path):
    code = (
        "import sys; from gtcalib.cli.main import main; "
        "print(main(sys.argv[1:]), 'gtsam' in sys.modules)"
    )
    arguments = "calibrate", *flags(corner_folder), "--output-dir", tmp_path, "--gyro-scale", "57.3"
    done = subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, text=True)
    assert done.stdout.split() == ["1", "False"], done.stderr
