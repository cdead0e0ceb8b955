from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from gtcalib import Options, calibrate_imu_camera
from gtcalib.rig.stored import changes
from scripts.programs import common, paper_tables
from scripts.programs.common import EUROC, TUMVI, TUMVI_CORNERS, Extrinsics
from tests.helpers import assert_close, finding

pytestmark = pytest.mark.usefixtures("data")
both = pytest.mark.parametrize("name", [EUROC, TUMVI_CORNERS])
corners = cache(common.load_corners)


@cache
def calibrated(name, camchain="camchain.yaml", shift_ms=0, **options):
    files = common.rig_files(common.DATA / name, camchain)
    return calibrate_imu_camera(
        common.shift_imu(corners(name), shift_ms), *files, Options(**options)
    )


@pytest.mark.parametrize(("paper_model", "limits"), [(True, (0.05, 2)), (False, (0.1, 4))])
def test_tumvi_from_images(data, paper_model, limits):
    folder = data / TUMVI
    options = Options(paper_model=paper_model)
    result = calibrate_imu_camera(folder, *common.rig_files(folder), options)
    published = common.read_extrinsics(folder / "reference/published.yaml")
    # The paper's offset lies between the two sensors', and the refined one is the gyroscope's.
    latest_ms = 0.2 if paper_model else 0.25
    assert_close(result.cameras, published, *limits, latest_ms)
    imu_ns = corners(TUMVI_CORNERS).imu.stamp_ns
    image_ns = np.array([int(path.stem) for path in (folder / "mav0/cam0/data").iterdir()])
    assert result.verdict == "good"
    for camera in result.cameras:
        assert 0.08e-3 <= camera.timeshift_cam_imu <= latest_ms / 1e3
        assert camera.sigma.translation_m.max() < 1.5e-3
        assert camera.frames == ((image_ns >= imu_ns[0]) & (image_ns <= imu_ns[-1])).sum()
        assert camera.corners / camera.frames >= 140.4
        assert camera.reprojection_mean_px < 0.08


@both
@pytest.mark.parametrize("camchain", ["camchain.yaml", "camchain-ds.yaml"])
@pytest.mark.parametrize("options", [{}, {"frequency_hz": 5}, {"estimate_noise": True}], ids=str)
def test_raises_no_false_alarm(name, camchain, options):
    result = calibrated(name, camchain, **options)
    doubts = {entry.code for entry in result.findings if entry.severity != "info"}
    # EuRoC's corners keep a pattern that no flaw explains, and its sigmas are near their limits.
    assert doubts <= ({"poor-fit", "inconsistent"} if name == EUROC else set()), result.findings


def in_sigmas(a, b, sigmas):
    """Each camera's difference, on each axis."""
    shifts = [[camera.timeshift_cam_imu for camera in result.cameras] for result in (a, b)]
    T_a, T_b = (np.array([camera.T_cam_imu for camera in result.cameras]) for result in (a, b))
    return np.abs(changes(T_a, T_b, np.subtract(*shifts))) / sigmas


def sigmas_of(result):
    sigmas = [camera.sigma for camera in result.cameras]
    return np.array(
        [[*s.rotation_deg, *1e3 * s.translation_m, 1e3 * s.timeshift_s] for s in sigmas]
    )


RICH = {"refine_intrinsics": True, "rolling_shutter": True, "imu_models": ("scale-misalignment",)}


@both
@pytest.mark.parametrize("options", [{}, RICH], ids=["default", "rich"])
def test_halves_agree_within_their_sigmas(name, options):
    half_s = corners(name).imu.time_s[-1] / 2
    a, b = (calibrated(name, from_to_s=(start, start + half_s), **options) for start in (0, half_s))
    assert in_sigmas(a, b, np.hypot(sigmas_of(a), sigmas_of(b))).max() < 2.5
    if name == TUMVI_CORNERS and not options:
        assert_close(a.cameras, b.cameras, 0.1, 3.5, 0.05)


@both
@pytest.mark.parametrize("rate_hz", [10, 5])
def test_fewer_frames_stay_within_the_sigmas(name, rate_hz):
    full, thinned = calibrated(name), calibrated(name, frequency_hz=rate_hz)
    assert in_sigmas(full, thinned, sigmas_of(full)).max() < 2


@pytest.mark.parametrize(
    ("late_ms", "hold_hz"), [(10, None), (0, 62.5)], ids=["late", "slow and held"]
)
def test_an_accelerometer_that_lags_changes_nothing(late_ms, hold_hz):
    recording = corners(TUMVI_CORNERS)
    imu, time_s = recording.imu, recording.imu.time_s - late_ms / 1e3
    time_s = np.floor(time_s * hold_hz) / hold_hz if hold_hz else time_s
    accel = np.column_stack([np.interp(time_s, imu.time_s, axis) for axis in imu.accel.T])
    lagging = replace(recording, imu=imu.with_readings(imu.gyro, accel))
    result = calibrate_imu_camera(lagging, *common.rig_files(common.DATA / TUMVI_CORNERS))
    assert_close(result.cameras, calibrated(TUMVI_CORNERS).cameras, 0.05, 1, 0.05)
    finding(result.findings, "accel-delay", "info", "behind")


def test_a_short_recording_with_no_other_file_has_sigmas_to_match(data):
    folder = data / "event-camera"
    options = Options(models=("pinhole-radtan",))
    camera = calibrate_imu_camera(folder, None, None, folder / "target.yaml", options).cameras[0]
    authors_m = np.array([(0.6, 19.1, -50.1), (-0.9, 18.1, -41.6)]) / 1e3
    assert (np.abs(camera.T_cam_imu[:3, 3] - authors_m) < 3 * camera.sigma.translation_m).all()


@both
def test_agrees_with_basalt(name, data):
    reference = data / name.removesuffix("-corners") / "reference/basalt-ds.yaml"
    result = calibrated(name, "camchain-ds.yaml", gravity_norm=None, paper_model=True)
    assert_close(result.cameras, common.read_extrinsics(reference), 0.02, 0.7, 0.02)


@both
@pytest.mark.parametrize("camchain", ["camchain.yaml", "camchain-ds.yaml"])
@pytest.mark.parametrize("rate_hz", [10, 5])
def test_fewer_frames_change_little(name, camchain, rate_hz):
    full, thinned = (
        calibrated(name, camchain, frequency_hz=hz, paper_model=True) for hz in (None, rate_hz)
    )
    assert thinned.cameras[0].frames == pytest.approx(full.cameras[0].frames * rate_hz / 20, abs=2)
    assert_close(thinned.cameras, full.cameras, 0.03, 0.6, 0.05)


@both
@pytest.mark.parametrize("shift_ms", [-50, -30, -12.3, 10, 40, 50])
def test_the_offset_follows_a_shift(name, shift_ms):
    expected = [
        Extrinsics(camera.T_cam_imu, camera.timeshift_cam_imu + shift_ms / 1e3)
        for camera in calibrated(name).cameras
    ]
    assert_close(calibrated(name, shift_ms=shift_ms).cameras, expected, 0.005, 0.2, 0.01)


@both
def test_euler_is_off_by_half_a_sample(name):
    midpoint, euler = (
        calibrated(name, integration=kind).cameras[0] for kind in ("midpoint", "euler")
    )
    assert 2.3e-3 <= midpoint.timeshift_cam_imu - euler.timeshift_cam_imu <= 2.7e-3


@both
def test_the_graph_forms_agree(name):
    assert_close(
        *(calibrated(name, graph=g, paper_model=True).cameras for g in ("per-frame", "condensed")),
        *(0.001, 0.02, 0.001),
    )


def test_a_subset_of_the_papers_tables(capsys):
    paper_tables.main(["--rates", "10", "--shifts", "-50", "50"])
    rows = [line.split("|") for line in capsys.readouterr().out.splitlines() if "10 Hz" in line]
    assert len(rows) == 4
    for row in rows:
        ours, papers = (float(number.strip("()")) for number in row[6].split())
        assert ours == pytest.approx(papers, abs=0.1)
