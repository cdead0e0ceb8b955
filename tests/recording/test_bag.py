import tempfile

import cv2
import numpy as np
import pytest

from gtcalib import InputError
from gtcalib.recording.source import open_source
from tests.helpers import simulate
from tests.recording.writers import FORMS, image_message, imu_messages, message, write_bag

IMU = simulate(duration_s=0.3).imu
STAMPS = IMU.stamp_ns[::10] + 17
IMAGES = np.random.default_rng(0).integers(0, 256, (len(STAMPS), 30, 41), np.uint8)


def messages():
    result = imu_messages("/imu/data", IMU)
    for stamp, image in zip(STAMPS, IMAGES, strict=True):
        png = cv2.imencode(".png", image.T)[1].tobytes()
        result.append(image_message("/left", stamp, image, delay_ns=40_000_000))
        result.append(
            message("/right/compressed", "CompressedImage", stamp, format="png", data=png)
        )
    return result


@pytest.mark.parametrize("form", FORMS)
def test_reads_samples_images_and_header_stamps(form, tmp_path):
    source = open_source(write_bag(tmp_path, form, messages()))
    assert (source.camera_topics(), source.imu_topics()) == (
        ["/left", "/right/compressed"],
        ["/imu/data"],
    )
    streams = source.read(["/right", "left"], ["/imu/data"])
    for name in ("stamp_ns", "gyro", "accel"):
        np.testing.assert_array_equal(getattr(streams.imus[0], name), getattr(IMU, name))
    for camera in streams.cameras:
        np.testing.assert_array_equal(camera.stamp_ns, STAMPS)
    images = list(streams.images([np.arange(len(STAMPS)) % 2 == 1] * 2))
    assert len(images) == len(STAMPS) // 2 * 2
    for image in images:
        expected = IMAGES[image.index]
        np.testing.assert_array_equal(image.decode(), expected if image.camera else expected.T)


def test_a_missing_topic_lists_those_present(tmp_path):
    source = open_source(write_bag(tmp_path, "file-mcap", messages()))
    for cameras, imu in ((["/cam0"], "/imu/data"), (["/left"], "/left")):
        with pytest.raises(
            InputError, match=r"run.mcap: has no .* /imu/data \(Imu\), /left \(Image\)"
        ):
            source.read(cameras, [imu])


@pytest.mark.parametrize("form", ["ros1-none", "file-mcap", "file-db3"])
@pytest.mark.parametrize("share", [0, 0.01, 0.6])
def test_a_cut_off_bag_is_refused_with_the_repair(form, share, tmp_path):
    path = write_bag(tmp_path, form, messages())
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(InputError, match=rf"{path.name}: cannot be read.*reindex"):
        open_source(path).read(["/left"], ["/imu/data"])


def test_bags_that_ros_recorded(data):
    imu = open_source(data / "samples/sparkfun_razor.bag").read([], ["/imu/data_raw"]).imus[0]
    assert len(imu.stamp_ns) == 2144
    assert np.median(np.linalg.norm(imu.accel, axis=1)) == pytest.approx(9.8, abs=1)
    source = open_source(data / "samples/aruco_images.bag")
    streams = source.read(source.camera_topics(), [])
    (image,) = streams.images([streams.cameras[0].wanted])
    assert image.decode().shape == (960, 1280)


@pytest.mark.parametrize("form", FORMS)
def test_a_path_that_a_uri_would_misread(form, tmp_path, monkeypatch):
    folder = write_bag(tmp_path, form, messages())
    (odd := tmp_path / "a #1?b=%20").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(odd))
    source = open_source(folder.rename(odd / folder.name))
    assert len(source.read([], ["/imu/data"]).imus[0].stamp_ns) == len(IMU.stamp_ns)


def test_parts_of_a_db3_that_are_not_read_are_named(tmp_path, caplog):
    form = next(form for form in FORMS if "db3" in form or "sqlite" in form)
    write_bag(tmp_path, form, messages())
    (store,) = tmp_path.rglob("*.db3")
    first = store.rename(tmp_path / "run_0.db3")
    open_source(first)
    assert not caplog.text
    (tmp_path / "run_1.db3").write_bytes(first.read_bytes())
    (tmp_path / "run_0.db3-wal").write_bytes(b"more")
    open_source(first)
    assert "one of 2 files" in caplog.text and "run_0.db3-wal are not read" in caplog.text
