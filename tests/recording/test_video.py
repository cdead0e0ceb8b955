import sys

import av
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gtcalib import InputError
from gtcalib.recording.clocks import between_ticks
from gtcalib.recording.source import open_source
from scripts.programs.videos import write_video

COUNT = 60
UNEVEN_S = np.cumsum(np.random.default_rng(0).choice([0.01, 0.033, 0.07], COUNT)) - 0.07
UNEVEN_S -= UNEVEN_S[0]


def numbered(index):
    """Its number in binary, as stripes."""
    return np.tile(np.repeat((index >> np.arange(6)) % 2 * 200 + 20, 16), (64, 1)).astype(np.uint8)


def number_of(image):
    return int((image[32, 8::16] > 0.5 * max(image.max(), 200)) @ (1 << np.arange(6)))


def streams_of(path, time_s=UNEVEN_S, **settings):
    write_video(path, map(numbered, range(1, COUNT + 1)), time_s, **settings)
    return open_source(path).read([""], [])


@pytest.mark.parametrize(
    ("name", "codec", "pixels"),
    [
        ("a.mp4", "libx264", "yuv420p"),
        ("a.MOV", "libx265", "yuv420p10le"),
        ("a.mkv", "libx264", "yuv420p"),
    ],
)
def test_each_frame_has_its_own_time_also_after_a_seek(tmp_path, name, codec, pixels):
    streams = streams_of(tmp_path / name, codec=codec, pixels=pixels, g="8")
    np.testing.assert_allclose(streams.cameras[0].stamp_ns / 1e9, UNEVEN_S, atol=2e-5)
    for chosen in (np.arange(COUNT), np.array([2, 30, 31, 59]), np.array([47])):
        images = list(streams.images([np.isin(np.arange(COUNT), chosen)]))
        assert [image.index for image in images] == chosen.tolist()
        assert [number_of(image.decode()) - 1 for image in images] == chosen.tolist()


def test_matroskas_whole_milliseconds_are_smoothed(tmp_path):
    time_s = np.arange(COUNT) / 29.97
    stamp_ns = streams_of(tmp_path / "a.mkv", time_s).cameras[0].stamp_ns
    np.testing.assert_allclose(stamp_ns / 1e9, time_s, atol=1e-4)


@given(st.lists(st.tuples(st.floats(8, 70), st.integers(1, 80)), min_size=1, max_size=4))
def test_smoothing_stays_within_the_rounding(stretches):
    ticks = np.cumsum(np.repeat(*zip(*stretches, strict=True))).round().astype(np.int64)
    assert np.abs(between_ticks(ticks) - ticks).max() <= 0.76


def test_a_rotation_flag_is_reported_and_not_applied(tmp_path):
    streams = streams_of(tmp_path / "a.mp4", rotation_deg=90)
    assert next(streams.images([streams.cameras[0].wanted])).decode().shape == (64, 96)
    assert "by 90 degrees anticlockwise was not applied" in streams.findings[0].message
    assert streams.findings[0].values["angle_deg"] == 90
    assert not streams_of(tmp_path / "b.mp4").findings


def test_a_gopro_clip_has_its_imu_inside(data):
    source = open_source(data / "samples/gopro-max.mp4")
    streams = source.read(source.camera_topics(), source.imu_topics())
    (imu,) = streams.imus
    assert (len(streams.cameras[0].stamp_ns), len(imu.stamp_ns)) == (315, 2082)
    # The file's first counts, and its scales.
    np.testing.assert_allclose(imu.gyro[0], np.array([68, 209, -146]) / 939)
    np.testing.assert_allclose(imu.accel[0], np.array([198, -3593, 675]) / 417)


def test_what_is_wrong_with_a_video_is_named(tmp_path, monkeypatch):
    streams_of(path := tmp_path / "a.mp4")
    with pytest.raises(InputError, match=r"a.mp4: has no IMU.*--imu-log"):
        open_source(path).read([""], ["/imu0"])
    with pytest.raises(InputError, match="--stereo-layout"):
        open_source(path).read(["/a", "/b"], [])
    for content in (path.read_bytes()[:500], b"", b"#EXTM3U\n#EXTINF:1,\nb.mp4\n"):
        path.write_bytes(content)
        with pytest.raises(InputError, match=r"a.mp4: cannot be read as a video"):
            open_source(path).read([""], [])
    monkeypatch.setitem(sys.modules, av.__name__, None)
    with pytest.raises(InputError, match=r"pip install '.\[video\]'"):
        open_source(path)
