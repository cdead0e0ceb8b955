"""Bags that are split, packed or unusual, and what they say of their cameras."""

import bz2
import io
import shutil
import sqlite3
from contextlib import closing
from types import SimpleNamespace

import av
import numpy as np
import pytest
import zstandard
from mcap.reader import SeekingReader
from mcap.writer import IndexType, Writer
from mcap.writer import Writer as McapWriter
from rosbags.rosbag1 import Reader

from gtcalib import InputError
from gtcalib.recording.ros.topics import one_for_each_camera
from gtcalib.recording.ros.unpacking import mcap_messages
from gtcalib.recording.source import open_source, open_sources, output_place
from gtcalib.recording.streams import UnreadableImage
from tests.helpers import simulate
from tests.recording.writers import image_message, imu_messages, info_message, message, write_bag

IMU = simulate(duration_s=4).imu
STAMPS = IMU.stamp_ns[::40]
IMAGES = [np.full((48, 64), 8 * index, np.uint8) for index in range(len(STAMPS))]
SAMPLES = imu_messages("/imu", IMU)


def pictures(topic="/cam/image_raw"):
    return [image_message(topic, *pair) for pair in zip(STAMPS, IMAGES, strict=True)]


def bag(folder, name, messages, form="file-mcap"):
    folder.mkdir(exist_ok=True)
    path = write_bag(folder, form, messages)
    return path.rename(path.with_stem(name))


def assert_whole(source, tolerance=0):
    streams = source.read(source.camera_topics(), source.imu_topics())
    np.testing.assert_array_equal(streams.imus[0].accel, IMU.accel)
    (camera,) = streams.cameras
    images = {camera.stamp_ns[i.index]: i.decode() for i in streams.images([camera.wanted])}
    assert sorted(images) == STAMPS.tolist()
    np.testing.assert_allclose([images[stamp] for stamp in STAMPS], IMAGES, atol=tolerance)


def thirds():
    everything = sorted(SAMPLES + pictures(), key=lambda entry: entry[2])
    return everything[:400], everything[400:-3], everything[-3:]


def test_a_folder_of_split_bags_is_one_recording(tmp_path):
    paths = [bag(tmp_path, f"run_{9 + i}", part, "ros1-none") for i, part in enumerate(thirds())]
    assert_whole(open_source(tmp_path))
    (source,) = open_sources(paths[::-1])
    assert_whole(source)


def test_the_imu_may_be_in_another_bag_and_on_another_clock(tmp_path):
    late = [(*entry[:2], entry[2] + 10**12, entry[3]) for entry in SAMPLES]
    for samples in (SAMPLES, late):
        paths = bag(tmp_path, "images", pictures()), bag(tmp_path, "imu", samples, "file-db3")
        (source,) = open_sources(paths)
        assert_whole(source)


def test_separate_takes_stay_apart(tmp_path):
    take = SAMPLES + pictures()
    later = [(*entry[:2], entry[2] + 10**10, entry[3]) for entry in take]
    paths = [bag(tmp_path, name, own) for name, own in zip("abc", (take, take, later), strict=True)]
    assert len(open_sources(paths)) == 3
    with pytest.raises(InputError, match=r"holds 3 recordings, which start with a.mcap"):
        open_source(tmp_path)


@pytest.mark.parametrize("kind", ["db3", "mcap"])
def test_a_file_that_is_compressed_whole(tmp_path, kind):
    folder = write_bag(tmp_path, f"folder-{kind}", SAMPLES + pictures())
    plain, packed = folder / f"run_0.{kind}", folder / f"run_0.{kind}.zstd"
    packed.write_bytes(zstandard.compress(plain.read_bytes()))
    plain.unlink()
    for path in (packed, folder, folder / "metadata.yaml"):
        assert_whole(open_source(path))
    assert output_place(packed) == (folder, "run_0")
    assert output_place(folder / "metadata.yaml") == (tmp_path, "run")
    packed.write_bytes(packed.read_bytes()[:2000])
    with pytest.raises(InputError, match="cannot be read"):
        open_source(packed)
    packed.unlink()
    with pytest.raises(InputError, match=f"lacks run_0.{kind}"):
        open_source(folder)


def test_messages_that_are_compressed_singly(tmp_path):
    path = write_bag(tmp_path, "file-db3", SAMPLES + pictures())
    with closing(sqlite3.connect(path)) as database, database:
        database.create_function("pack", 1, zstandard.compress)
        database.execute("UPDATE messages SET data = pack(data)")
    assert_whole(open_source(path))


@pytest.mark.parametrize(
    "layout",
    [{}, {"use_chunking": False}, {"index_types": IndexType.NONE, "repeat_channels": False}],
)
def test_an_mcap_with_the_ros1_profile(tmp_path, layout):
    original = write_bag(tmp_path, "ros1-none", SAMPLES + pictures())
    with Reader(original) as reader, (tmp_path / "a.mcap").open("wb") as file:
        (writer := Writer(file, **layout)).start("ros1")
        channels = {}
        for own in reader.connections:
            schema = writer.register_schema(own.msgtype.replace("/msg", ""), "ros1msg", b"")
            channels[own.topic] = writer.register_channel(own.topic, "ros1", schema)
        for own, time_ns, data in reader.messages():
            writer.add_message(channels[own.topic], time_ns, data, time_ns)
        writer.finish()
    assert_whole(open_source(tmp_path / "a.mcap"))


def test_a_file_that_is_no_bag_is_not_called_damaged(tmp_path):
    (tmp_path / "notes.txt").write_text("hello")
    with pytest.raises(InputError, match="is not a ROS bag"):
        open_source(tmp_path / "notes.txt")


def packets(**settings):
    encoder = av.CodecContext.create("libx264", "w")
    encoder.width, encoder.height, encoder.pix_fmt, encoder.options = 64, 48, "gray", settings
    frames = [av.VideoFrame.from_ndarray(image, "gray") for image in IMAGES]
    for index, frame in enumerate(frames):
        frame.pts = index
    return [(STAMPS[p.pts], bytes(p)) for frame in (*frames, None) for p in encoder.encode(frame)]


@pytest.mark.parametrize("kind", ["CompressedImage", "CompressedVideo", "FFMPEGPacket"])
def test_a_topic_of_encoded_video(tmp_path, kind):
    """With frames that are stored out of order."""
    entries, encoded = [], packets(bf="2", b_strategy="0", crf="10")
    assert [stamp for stamp, _ in encoded] != STAMPS.tolist()
    for sent_ns, (stamp, data) in zip(STAMPS, encoded, strict=True):
        entry = message(
            "/v", kind, stamp, sent_ns - stamp, data=data, format="h264", encoding="libx264"
        )
        entry[3]["timestamp"] = entry[3]["header"]["stamp"]
        entries.append(entry)
    assert_whole(open_source(write_bag(tmp_path, "file-mcap", entries + SAMPLES)), tolerance=2)


def test_frames_before_the_first_key_frame_are_counted_as_lost(tmp_path):
    encoded = packets(bf="0", g="10", sc_threshold="0")[3:]
    entries = [message("/v", "CompressedImage", s, data=d, format="h264") for s, d in encoded]
    streams = open_source(write_bag(tmp_path, "file-db3", entries)).read(["/v"], [])
    images = {image.index: image for image in streams.images([streams.cameras[0].wanted])}
    assert len(images) == len(encoded) and abs(int(images[7].decode()[0, 0]) - 80) < 3
    with pytest.raises(UnreadableImage):
        images[6].decode()


def described(tmp_path, *infos, topic="/cam/image_raw", form="file-mcap"):
    entries = [
        info_message("/cam/camera_info", STAMPS[0] + i, **own) for i, own in enumerate(infos)
    ]
    cameras, findings = open_source(
        write_bag(tmp_path, form, pictures(topic) + entries)
    ).own_cameras([])
    return cameras, " ".join(finding.message for finding in findings)


ZERO = {"k": [0.0] * 9, "p": [0.0] * 12}


@pytest.mark.parametrize("form", ["ros1-none", "file-db3"])
def test_camera_info_gives_the_lens_once_it_is_filled_in(tmp_path, form):
    (camera,), text = described(tmp_path, ZERO, {}, form=form)
    assert camera.lens.intrinsics == (50, 51, 32, 24) and camera.lens.distortion_coeffs[0] == -0.2
    assert camera.rostopic == "/cam/image_raw" and "read from /cam/camera_info" in text


def test_camera_info_with_binning_a_region_or_rectification(tmp_path):
    roi = {"x_offset": 10, "y_offset": 4, "width": 128, "height": 96}
    (camera,), _ = described(
        tmp_path, {"width": 200, "height": 100, "binning_x": 2, "binning_y": 2, "roi": roi}
    )
    assert (camera.lens.intrinsics, camera.resolution) == ((25, 25.5, 10.75, 9.75), (64, 48))
    (camera,), _ = described(tmp_path, {"binning_x": 2, "binning_y": 2})  # Applied already.
    assert camera.lens.intrinsics == (50, 51, 32, 24)
    (camera,), text = described(tmp_path, {}, topic="/cam/image_rect_color")
    assert camera.lens.parameters.tolist() == [45, 45, 33, 23] and "projection matrix" in text


@pytest.mark.parametrize(
    ("info", "phrase"), [(ZERO, "never calibrated"), ({"width": 128}, "images are 64 x 48")]
)
def test_camera_info_that_does_not_describe_the_images_is_not_used(tmp_path, info, phrase):
    cameras, text = described(tmp_path, info)
    assert not cameras and phrase in text


def test_each_camera_is_taken_once_and_depth_is_no_camera():
    kept = ["/a/image_raw/compressed", "/ir/image_rect_raw", "/s/image_left", "/s/image_right"]
    copies = ["/a/image_rect", "/a/image_mono", "/depth/image_rect_raw", "/s/image_left/theora"]
    assert one_for_each_camera(kept + copies) == kept


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("free_bytes", [10**12, 10**6])
def test_a_bz2_bag_is_unpacked_once_if_there_is_room(tmp_path, monkeypatch, threads, free_bytes):
    noise = np.random.default_rng(0).integers(0, 255, (12, 480, 640), np.uint8)
    messages = [image_message("/cam", 10**9 + 10**7 * k, image) for k, image in enumerate(noise)]
    path, unpacked = bag(tmp_path, "noise", messages, "ros1-bz2"), []
    monkeypatch.setattr(
        bz2, "BZ2Decompressor", lambda real=bz2.BZ2Decompressor: unpacked.append(1) or real()
    )
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=free_bytes))
    streams = open_source(path, threads=threads).read(["/cam"], [])
    chunks = len(unpacked)
    next(streams.images([streams.cameras[0].wanted]))  # A reading that is left unfinished.
    images = [image.decode() for image in streams.images([streams.cameras[0].wanted])]
    np.testing.assert_array_equal(images, noise)
    assert chunks > 2 and (len(unpacked) == chunks) == (free_bytes > noise.nbytes)


@pytest.mark.parametrize("threads", [1, 3])
def test_mcap_chunks_that_overlap_in_time_come_as_the_library_orders_them(threads):
    file, random = io.BytesIO(), np.random.default_rng(0)
    writer = McapWriter(file, chunk_size=200)
    writer.start()
    ids = {writer.register_channel(topic, "cdr", 0): topic for topic in ("/a", "/b", "/c")}
    for k in range(300):
        time_ns = int(k + random.integers(40)) // 3
        writer.add_message(int(random.choice(list(ids))), time_ns, b"%d" % k, 0)
    writer.finish()
    file.seek(0)
    reader, wanted = SeekingReader(file), dict(list(ids.items())[:2])
    expected = [(c.topic, m.log_time, m.data) for _, c, m in reader.iter_messages(["/a", "/b"])]
    indexes = reader.get_summary().chunk_indexes
    assert len(indexes) > 20 and list(mcap_messages(file, indexes, wanted, threads)) == expected
