import struct

import cv2
import numpy as np
import pytest

from gtcalib import InputError
from gtcalib.recording.pixels import decode_compressed, decode_raw
from gtcalib.recording.streams import UnreadableImage

RAMP = np.add.outer(np.arange(24) * 2, np.arange(32) * 5)
RGB = np.dstack([RAMP + 50, RAMP // 2, 0 * RAMP + 20]).astype(np.uint8)
GREY = (RGB @ (0.299, 0.587, 0.114)).round().astype(np.uint8)
CHROMA = np.full_like(GREY, 128)


def mosaic(pattern):
    raw = np.empty_like(GREY)
    for place, colour in enumerate(pattern):
        cells = np.s_[place // 2 :: 2, place % 2 :: 2]
        raw[cells] = RGB[..., "rgb".index(colour)][cells]
    return raw


ENCODED = {
    "mono8": GREY,
    "8UC1": GREY,
    "mono16": GREY * np.uint16(256),
    "16UC1": GREY * np.uint16(256),
    "rgb8": RGB,
    "bgr8": RGB[..., ::-1],
    "8UC3": RGB[..., ::-1],
    "rgba8": np.dstack([RGB, CHROMA]),
    "bgra8": np.dstack([RGB[..., ::-1], CHROMA]),
    "rgb16": RGB * np.uint16(256),
    "yuv422": np.dstack([CHROMA, GREY]),
    "yuv422_yuy2": np.dstack([GREY, CHROMA]),
    "nv21": np.vstack([GREY, CHROMA[:12]]),
    **{f"bayer_{pattern}8": mosaic(pattern) for pattern in ("rggb", "bggr", "gbrg", "grbg")},
    "bayer_grbg16": mosaic("grbg") * np.uint16(256),
}


def assert_grey(image):
    np.testing.assert_allclose(image[1:-1, 1:-1].astype(int), GREY[1:-1, 1:-1], atol=1)


@pytest.mark.parametrize("padding", [0, 3])
@pytest.mark.parametrize("encoding", ENCODED)
def test_encodings(encoding, padding):
    pixels = ENCODED[encoding]
    rows = np.frombuffer(pixels.tobytes(), np.uint8).reshape(len(pixels), -1)
    rows = np.pad(rows, ((0, 0), (0, padding)), constant_values=255)
    assert_grey(decode_raw(rows.ravel(), encoding, 32, 24, rows.shape[1], False))


@pytest.mark.parametrize("bits", [10, 12, 16])
@pytest.mark.parametrize("order", "<>")
def test_fewer_bits_than_16_and_either_byte_order(bits, order):
    data = (GREY.astype(int) << bits - 8).astype(f"{order}u2").view(np.uint8).ravel()
    assert_grey(decode_raw(data, "mono16", 32, 24, 64, order == ">"))


@pytest.mark.parametrize("encoding", ["mono8", "mono16", "bgr8"])
def test_compressed(encoding):
    assert_grey(decode_compressed(cv2.imencode(".png", ENCODED[encoding])[1]))


def test_faults():
    with pytest.raises(InputError, match="32fc1"):
        decode_raw(GREY.ravel(), "32FC1", 8, 24, 32, False)
    with pytest.raises(UnreadableImage):
        decode_raw(GREY.ravel()[:-1], "mono8", 32, 24, 32, False)
    for data in (GREY.ravel(), GREY.ravel()[:0]):
        with pytest.raises(UnreadableImage):
            decode_compressed(data)


@pytest.mark.parametrize("suffix", [".png", ".jpg"])
def test_an_image_that_claims_to_be_huge_is_refused_undecoded(suffix):
    data = cv2.imencode(suffix, GREY)[1].tobytes()
    small, huge = (
        struct.pack(">II", *size) if suffix == ".png" else struct.pack(">HH", *size)
        for size in ((32, 24)[:: 1 if suffix == ".png" else -1], (30_000, 30_000))
    )
    with pytest.raises(InputError, match="30000 x 30000, over the limit"):
        decode_compressed(np.frombuffer(data.replace(small, huge, 1), np.uint8))


@pytest.mark.parametrize("padding", [0, 4])
@pytest.mark.parametrize("step_covers_chroma", [False, True])
def test_nv12_with_either_meaning_of_step(padding, step_covers_chroma):
    planes = np.random.default_rng(0).integers(0, 256, (9, 8 + padding), np.uint8)
    step = planes.size // 6 if step_covers_chroma else 8 + padding
    np.testing.assert_array_equal(
        decode_raw(planes.ravel(), "nv12", 8, 6, step, False), planes[:6, :8]
    )


@pytest.mark.parametrize(("name", "kind"), [("8UC", np.uint8), ("16UC", np.uint16)])
@pytest.mark.parametrize("channels", [1, 3])
def test_encodings_without_a_count_of_channels(name, kind, channels):
    grey = np.arange(48).reshape(6, 8)
    data = np.repeat(grey, channels).astype(kind).view(np.uint8)
    np.testing.assert_array_equal(decode_raw(data, name, 8, 6, len(data) // 6, False), grey)
