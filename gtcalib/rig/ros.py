"""Reads ROS's CameraInfo from a message, the output of `topic echo`, or an ost.yaml."""

import re
from dataclasses import replace

import numpy as np

from gtcalib_factors import Lens

from . import opencv
from .document import Section
from .values import Camera

_PROJECTION_KEYS = ("projection_matrix", "P", "p")


def is_camera_info(section: Section) -> bool:
    return opencv.is_opencv(section) and any(key in section for key in _PROJECTION_KEYS)


def is_rectified(topic: str) -> bool:
    """Whether the topic's name marks its images as rectified, as in /left/image_rect_color."""
    return bool(re.search(r"(^|[/_])rect(ified)?([/_]|$)", topic))


def _rectified_lens(section: Section) -> Lens:
    key = next(key for key in _PROJECTION_KEYS if key in section)
    projection = np.reshape(section.entries(key, 12), (3, 4))
    return Lens("pinhole", opencv.intrinsics_of(section, key, projection[:, :3]))


def parse_full_camera(section: Section, rectified: bool) -> Camera:
    """Read the camera at its calibrated size, before any binning or region of interest."""
    with section.checking():
        lens = _rectified_lens(section) if rectified else opencv.parse_lens(section)
        return Camera(lens, opencv.parse_resolution(section, None))


def as_published(camera: Camera, section: Section) -> Camera:
    """Apply the section's region of interest to the full camera, and then its binning."""
    size, origin = np.array(camera.resolution), np.zeros(2)
    if "roi" in section:
        roi = section.section("roi")
        if all(own := (roi.integer("width"), roi.integer("height"))):  # All 0 is the whole image.
            size, origin = np.array(own), np.array([roi.number("x_offset"), roi.number("y_offset")])
    binning = np.array(
        [
            max(section.integer(key), 1) if key in section else 1
            for key in ("binning_x", "binning_y")
        ]
    )
    focal, centre = np.reshape(camera.lens.intrinsics, (2, 2))
    # A binned pixel's centre is that of its block, which is not that of the block's first pixel.
    centre = (centre - origin - (binning - 1) / 2) / binning
    with section.checking():
        lens = replace(camera.lens, intrinsics=(*focal / binning, *centre))
        return replace(camera, lens=lens, resolution=tuple(size // binning))
