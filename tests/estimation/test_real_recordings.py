from functools import cache

import numpy as np
import pytest

from gtcalib import Options, calibrate_imu_camera
from scripts.programs import common, paper_tables
from scripts.programs.common import EUROC, TUMVI, TUMVI_CORNERS, Mounting
from tests.helpers import assert_close

pytestmark = pytest.mark.usefixtures("data")
both = pytest.mark.parametrize("name", [EUROC, TUMVI_CORNERS])
corners = cache(common.load_corners)


@cache
def calibrated(name, camchain="camchain.yaml", shift_ms=0, **options):
    files = common.rig_files(common.DATA / name, camchain)
    return calibrate_imu_camera(
        common.shift_imu(corners(name), shift_ms), *files, Options(**options)
    )


def test_tumvi_from_images(data):
    folder = data / TUMVI
    result = calibrate_imu_camera(folder, *common.rig_files(folder))
    assert_close(
        result.cameras, common.read_mountings(folder / "reference/published.yaml"), 0.05, 2, 0.2
    )
    imu_ns = corners(TUMVI_CORNERS).imu.stamp_ns
    image_ns = np.array([int(path.stem) for path in (folder / "mav0/cam0/data").iterdir()])
    assert result.verdict == "good"
    for camera in result.cameras:
        assert 0.08e-3 <= camera.timeshift_cam_imu <= 0.20e-3
        assert camera.frames == ((image_ns >= imu_ns[0]) & (image_ns <= imu_ns[-1])).sum()
        assert camera.corners / camera.frames >= 140.4
        assert camera.reprojection_mean_px < 0.08


@both
@pytest.mark.parametrize("camchain", ["camchain.yaml", "camchain-ds.yaml"])
@pytest.mark.parametrize("options", [{}, {"frequency_hz": 5}, {"estimate_noise": True}], ids=str)
def test_raises_no_false_alarm(name, camchain, options):
    result = calibrated(name, camchain, **options)
    assert result.verdict == "good", result.findings


@both
def test_agrees_with_basalt(name, data):
    reference = data / name.removesuffix("-corners") / "reference/basalt-ds.yaml"
    result = calibrated(name, "camchain-ds.yaml", gravity_norm=None)
    assert_close(result.cameras, common.read_mountings(reference), 0.02, 0.7, 0.02)


@both
@pytest.mark.parametrize("camchain", ["camchain.yaml", "camchain-ds.yaml"])
@pytest.mark.parametrize("rate_hz", [10, 5])
def test_fewer_frames_change_little(name, camchain, rate_hz):
    full, thinned = calibrated(name, camchain), calibrated(name, camchain, frequency_hz=rate_hz)
    assert thinned.cameras[0].frames == pytest.approx(full.cameras[0].frames * rate_hz / 20, abs=2)
    assert_close(thinned.cameras, full.cameras, 0.03, 0.6, 0.05)


@both
@pytest.mark.parametrize("shift_ms", [-50, -30, -12.3, 10, 40, 50])
def test_the_offset_follows_a_shift(name, shift_ms):
    expected = [
        Mounting(camera.T_cam_imu, camera.timeshift_cam_imu + shift_ms / 1e3)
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
        calibrated(name, graph="per-frame").cameras, calibrated(name).cameras, 0.001, 0.02, 0.001
    )


def test_a_subset_of_the_papers_tables(capsys):
    paper_tables.main(["--rates", "10", "--shifts", "-50", "50"])
    rows = [line.split("|") for line in capsys.readouterr().out.splitlines() if "10 Hz" in line]
    assert len(rows) == 4
    for row in rows:
        ours, papers = (float(number.strip("()")) for number in row[6].split())
        assert ours == pytest.approx(papers, abs=0.1)
