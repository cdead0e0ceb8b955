import shutil

import cv2
import numpy as np
import pytest

from gtcalib import InputError
from gtcalib.recording.source import open_source, output_place


@pytest.fixture
def folder(tmp_path, corner_folder):
    shutil.copytree(corner_folder / "recording", tmp_path / "run.2")
    for note in tmp_path.rglob("topic.txt"):
        note.unlink()
    return tmp_path / "run.2"


def test_with_or_without_mav0(folder):
    with_, without = (
        open_source(p).read(["/cam1/image_raw"], ["/imu0"]) for p in (folder, folder / "mav0")
    )
    np.testing.assert_array_equal(
        with_.cameras[0].corners.pixels, without.cameras[0].corners.pixels
    )
    assert output_place(folder) == output_place(folder / "mav0") == (folder.parent, "run.2")


def test_a_topic_picks_its_folder_or_else_the_cameras_place_does(folder):
    def read(*topics):
        return [
            camera.name.split("/")[-2]
            for camera in open_source(folder).read(topics, ["/imu/data"]).cameras
        ]

    assert read("/cam1/image_raw", "/rig/cam0/image") == ["cam1", "cam0"]
    assert read("/left", "/right") == ["cam0", "cam1"]
    with pytest.raises(InputError, match=r"no /cam2.* /cam0/image_raw, /cam1/image_raw, /imu0"):
        read("/cam2/image_raw")
    with pytest.raises(InputError, match="two cameras would be read from one"):
        read("/cam1/image_raw", "/right")
    (folder / "mav0/cam0/topic.txt").write_text("/right\n")
    (folder / "mav0/cam1/topic.txt").write_text("/left\n")
    assert read("/left", "/right") == ["cam1", "cam0"]


def test_a_folder_for_kalibr_bagcreater(tmp_path):
    (tmp_path / "cam0").mkdir()
    stamps = [999_950_000_000, 1_000_000_000_000, 1_000_050_000_000]
    for shade, stamp in enumerate(stamps):
        cv2.imwrite(str(tmp_path / f"cam0/{stamp}.png"), np.full((4, 6), shade, np.uint8))
    rows = "".join(f"{stamps[0] + 5_000_000 * i},1,2,3,4,5,6\n" for i in range(20))
    (tmp_path / "imu0.csv").write_text(
        "timestamp,omega_x,omega_y,omega_z,alpha_x,alpha_y,alpha_z\n" + rows
    )
    streams = open_source(tmp_path).read(["/cam0/image_raw"], ["/imu0"])
    assert streams.cameras[0].stamp_ns.tolist() == stamps
    assert [image.decode()[0, 0] for image in streams.images([streams.cameras[0].wanted])] == [
        0,
        1,
        2,
    ]
    assert streams.imus[0].accel[19].tolist() == [4, 5, 6]
