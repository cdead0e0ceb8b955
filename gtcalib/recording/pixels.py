"""Decodes images of any encoding to 8-bit grey."""

import io
import os
import re
import struct
from contextlib import suppress
from contextvars import ContextVar

import cv2
import numpy as np

from ..errors import InputError
from ..rig.values import MAX_IMAGE_PIXELS
from .streams import Grey, Image, UnreadableImage

_COLOUR = {
    "mono": (1, None),
    "bgr": (3, cv2.COLOR_BGR2GRAY),
    "rgb": (3, cv2.COLOR_RGB2GRAY),
    "bgra": (4, cv2.COLOR_BGRA2GRAY),
    "rgba": (4, cv2.COLOR_RGBA2GRAY),
    # OpenCV names a Bayer pattern by its second row, from the second column.
    "bayer_rggb": (1, cv2.COLOR_BayerBG2GRAY),
    "bayer_bggr": (1, cv2.COLOR_BayerRG2GRAY),
    "bayer_gbrg": (1, cv2.COLOR_BayerGR2GRAY),
    "bayer_grbg": (1, cv2.COLOR_BayerGB2GRAY),
}
_BY_CHANNELS = {1: "mono", 3: "bgr", 4: "bgra"}
# The planar formats start with the luma plane. This is the image's size divided by that plane's.
_PLANES = {**dict.fromkeys(("nv12", "nv21", "i420", "yv12"), 1.5), "nv24": 3.0}
# For each YUV format: the bytes per pixel, and the index of the luma byte.
_YUV = {
    **dict.fromkeys(("yuv422", "uyvy"), (2, 1)),
    **dict.fromkeys(("yuv422_yuy2", "yuyv", "yuy2"), (2, 0)),
    **dict.fromkeys(_PLANES, (1, 0)),
}


# Every reader's images pass through `to_grey`, so none of the readers needs to know of this.
_SWAPS_BYTES = ContextVar("swaps_bytes", default=False)


def decode_swapped(image: Image) -> Grey:
    """Decode an image with the other byte order. This changes only images of 16 bits."""
    token = _SWAPS_BYTES.set(True)
    try:
        return image.decode()
    finally:
        _SWAPS_BYTES.reset(token)


def to_grey(pixels: np.ndarray, conversion: int | None = None) -> Grey:
    """Convert an image of 8 or 16 bits to 8-bit grey.

    It is grey, BGR or BGRA, unless OpenCV's `conversion` to grey is given.
    """
    channels = pixels.shape[2] if pixels.ndim == 3 else 1
    if (
        pixels.ndim not in (2, 3)
        or channels not in _BY_CHANNELS
        or pixels.dtype not in (np.uint8, np.uint16)
    ):
        raise InputError(
            f"an image has shape {pixels.shape} and type {pixels.dtype}. Use uint8 or uint16, "
            "with 1, 3 or 4 channels."
        )
    check_size(pixels.shape[1], pixels.shape[0])
    if _SWAPS_BYTES.get():
        pixels = pixels.byteswap()
    if conversion is None:
        conversion = _COLOUR[_BY_CHANNELS[channels]][1]
    if conversion is not None:
        pixels = cv2.cvtColor(pixels, conversion)
    pixels = pixels.reshape(pixels.shape[:2])
    if pixels.dtype == np.uint16:
        # Sensors of 10 or 12 bits often fill only the low ones, so scale by what is used.
        bits = max(int(pixels.max()).bit_length(), 8)
        pixels = cv2.convertScaleAbs(pixels, alpha=2.0 ** (8 - bits))
    return np.ascontiguousarray(pixels)


def check_size(width: int, height: int) -> None:
    if width * height > MAX_IMAGE_PIXELS:
        raise InputError(
            f"an image is {width} x {height}, over the limit of {MAX_IMAGE_PIXELS // 10**6} "
            "megapixels. Record smaller ones."
        )


def _declared_size(data: memoryview) -> tuple[int, int]:
    """Read the width and the height from an image file's header, or return (0, 0).

    The size is checked before decoding, because the pixels can be 1000 times larger than the file.
    """
    if data[:4] == b"\x89PNG" and len(data) >= 24:
        return struct.unpack_from(">II", data, 16)
    at = 2 if data[:2] == b"\xff\xd8" else len(data)
    while at + 9 <= len(data) and data[at] == 0xFF:
        if data[at + 1] in (0xC0, 0xC1, 0xC2):
            return struct.unpack_from(">HH", data, at + 5)[::-1]
        at += 2 + struct.unpack_from(">H", data, at + 2)[0]
    from PIL import Image as Pillow  # Slower, so only for the rarer formats. It reads no pixels.

    Pillow.init()
    for opener, accepts in Pillow.OPEN.values():  # Pillow's `open` has a size limit of its own.
        with suppress(Exception):  # A damaged header can raise anything. The decoder reports it.
            if accepts and accepts(bytes(data[:16])):
                return opener(io.BytesIO(data), "").size
    return 0, 0


def decode_compressed(data: np.ndarray) -> Grey:
    check_size(*_declared_size(data.ravel().data))
    # EXIF rotation would rotate the image away from the frame that the intrinsics describe.
    flags = cv2.IMREAD_ANYDEPTH | cv2.IMREAD_IGNORE_ORIENTATION
    try:
        pixels = cv2.imdecode(data, flags)
    except cv2.error:
        pixels = None
    if pixels is None:
        raise UnreadableImage("it is corrupt, or not an image")
    return to_grey(pixels)


def _read_bytes(path: str) -> bytes:
    """Read a file with fewer system calls than `open`. Each call has to wait for the GIL again."""
    file = os.open(path, os.O_RDONLY | getattr(os, "O_BINARY", 0))
    try:
        return os.read(file, os.fstat(file).st_size)
    finally:
        os.close(file)


def decode_file(path: str) -> Grey:
    try:
        return decode_compressed(np.frombuffer(_read_bytes(path), np.uint8))
    except (OSError, UnreadableImage) as error:
        raise UnreadableImage(f"{path}: {getattr(error, 'strerror', error)}") from None


def _layout(encoding: str, step_per_pixel: int) -> tuple[int, int, int | None]:
    """Return the bytes per channel, the number of channels and OpenCV's conversion to grey."""
    if generic := re.fullmatch(r"(8|16)uc([134]?)", encoding):
        # If the name has no channel count, assume one, unless the row length shows more.
        channels = int(generic[2] or 8 * step_per_pixel // int(generic[1]))
        encoding = _BY_CHANNELS.get(channels, "mono") + generic[1]
    named = re.fullmatch(r"([a-z_]+)(8|16)", encoding)
    if not named or named[1] not in _COLOUR:
        raise InputError(
            f"the image encoding {encoding!r} is not supported. Record mono, RGB, BGR or Bayer "
            "with 8 or 16 bits, YUV, or compressed images."
        )
    return int(named[2]) // 8, *_COLOUR[named[1]]


def decode_raw(
    data: np.ndarray, encoding: str, width: int, height: int, step: int, big_endian: bool
) -> Grey:
    """Decode the pixels of a sensor_msgs/Image, whose rows are `step` bytes apart."""
    encoding = encoding.strip().lower()
    depth, channels, conversion = (
        (1, _YUV[encoding][0], None)
        if encoding in _YUV
        else _layout(encoding, step // max(width, 1))
    )
    row_bytes = width * channels * depth
    if encoding in _PLANES and len(data) == step * height and step >= _PLANES[encoding] * width:
        step = round(step / _PLANES[encoding])  # The driver gave the total size over the height.
    if step < row_bytes or len(data) < step * height:  # Some drivers fill in `step` wrongly.
        step = row_bytes
    if not 0 < step * height <= len(data):
        raise UnreadableImage(f"it has {len(data)} bytes for {width} x {height} {encoding}")
    rows = np.ascontiguousarray(data[: step * height].reshape(height, step)[:, :row_bytes])
    pixels = rows.view(">u2" if big_endian else "<u2").astype(np.uint16) if depth == 2 else rows
    pixels = pixels.reshape(height, width, channels)
    if encoding in _YUV:
        pixels = pixels[..., _YUV[encoding][1]]
    return to_grey(pixels, conversion)
