import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gtcalib import InputError
from gtcalib.recording.clocks import onto_receive_clock
from gtcalib.recording.selection import crop, thin
from gtcalib.recording.streams import CameraStream, ImuStream, Streams

EPOCH = 1_700_000_000 * 10**9


def streams(*stamps):
    imu_ns = EPOCH - 10**9 + 5_000_000 * np.arange(2000)
    imu = ImuStream("imu", "", imu_ns, np.zeros((2000, 3)), np.zeros((2000, 3)))
    return Streams("", tuple(CameraStream.of_images("cam", "", s) for s in stamps), (imu,), None)


@given(
    seed=st.integers(0, 1000),
    jitter_ms=st.floats(0, 8),
    rate_hz=st.floats(19.8, 20.2),
    case=st.sampled_from([(10, 2), (5, 4), (20, 1), (30, 1), (15, 2), (1, 20)]),
)
def test_thinning_keeps_every_nth_of_jittery_frames(seed, jitter_ms, rate_hz, case):
    jitter = np.random.default_rng(seed).uniform(-1, 1, 400) * jitter_ms * 1e6
    stamps = EPOCH + (np.arange(400) * 1e9 / rate_hz + jitter).astype(np.int64)
    first, second = thin(streams(stamps, stamps[1:]), case[0]).cameras
    assert np.flatnonzero(first.wanted).tolist() == list(range(0, 400, case[1]))
    assert (second.wanted == first.wanted[1:]).all()


def test_the_window_is_inclusive_and_counts_from_each_streams_start():
    whole = streams(EPOCH + 50_000_000 * np.arange(200))
    cropped = crop(whole, (1.0, 2.5))
    assert cropped.cameras[0].stamp_ns.tolist() == whole.cameras[0].stamp_ns[20:51].tolist()
    assert (cropped.imus[0].stamp_ns[[0, -1]] - EPOCH).tolist() == [0, 1_500_000_000]
    with pytest.raises(InputError, match="leaves nothing"):
        crop(whole, (20, 30))


@given(seed=st.integers(0, 1000), skew=st.floats(-1e-3, 1e-3))
def test_a_sensors_clock_is_mapped_under_the_receive_times(seed, skew):
    true = EPOCH + 5_000_000 * np.arange(4000)
    received = true + np.random.default_rng(seed).exponential(4e6, 4000).astype(np.int64)
    own = 77 * 10**9 + ((true - EPOCH) * (1 + skew)).astype(np.int64)
    mapped = onto_receive_clock(own, received)
    assert (mapped <= received + 1).all()
    assert np.abs(mapped - true).max() < 50_000
