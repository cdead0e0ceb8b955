"""Reads cameras in OpenCV's form: a camera matrix and a list of distortion coefficients.

ROS's files and messages have this form too. `ros.py` reads the fields that only they have.
"""

import logging
import re
from collections.abc import Sequence

import numpy as np

from gtcalib_factors import Lens
from gtcalib_factors.arrays import Floats
from gtcalib_factors.camera import LENS_MODELS

from .document import Section
from .values import Camera

log = logging.getLogger(__name__)

# OpenCV does not define key names. These are the usual ones and those of its samples, in lower case
# and without underscores. The keys of a stereo pair end in 1 and 2.
_MATRIX = "cameramatrix|intrinsicmatrix|intrinsics?|mtx|k|m"
_DISTORTION = "distortioncoefficients|distortioncoeffs?|distcoeffs?|distortion|dist|d"
_SIZE = "imagesize|cameraresolution|resolution|size"
_FISHEYE_NAMES = ("equidistant", "fisheye", "kannala_brandt")
_PINHOLE_NAMES = ("plumb_bob", "rational_polynomial", "radtan", "none", "")
# From the fewest coefficients to the most. Each one's list begins with that of the one before.
_PINHOLE_MODELS = ("pinhole-radtan", "pinhole-radtan5", "pinhole-rational")
_NO_SKEW = 1e-6  # As a fraction of the focal length. A smaller skew is a rounding error.


def _key(section: Section, names: str, suffix: str = "") -> str | None:
    found = [
        key
        for key in section.content
        if key in section and re.fullmatch(f"({names}){suffix}", key.lower().replace("_", ""))
    ]
    if len(found) > 1:
        raise section.error(f"has both {found[0]} and {found[1]}. Keep one")
    return found[0] if found else None


def _suffixes(section: Section) -> tuple[str, ...]:
    """Return the suffix of each camera's keys in the file."""
    forms = ("",), ("1", "2"), ("left", "right")
    return next((form for form in forms if _key(section, _MATRIX, form[0])), ())


def is_opencv(section: Section) -> bool:
    return bool(_suffixes(section))


def pinhole_lens(intrinsics: Sequence[float], coefficients: Sequence[float]) -> Lens:
    """Make a lens in the simplest model that holds all of OpenCV's non-zero coefficients."""
    if not len(coefficients):
        return Lens("pinhole", tuple(intrinsics))
    for name in _PINHOLE_MODELS:
        model = LENS_MODELS[name]
        if not any(coefficients[len(model.coefficients) :]):
            numbers = *intrinsics, *coefficients
            return Lens.of_model(name, dict(zip(model.parameters, numbers, strict=False)))
    raise ValueError(
        "its distortion has thin-prism or tilt terms, which no model here has. Calibrate without "
        "them, or use --models in place of this file"
    )


def intrinsics_of(section: Section, key: str, matrix: Floats) -> tuple[float, ...]:
    """Check a camera matrix, and return its fu, fv, pu and pv."""
    if not matrix[0, 0]:
        raise section.error(f"{key} is zero, as for a camera that was never calibrated")
    if not np.allclose([matrix[1, 0], *matrix[2]], (0, 0, 0, 1)):
        raise section.error(
            f"{key} must be [fx, 0, cx, 0, fy, cy, 0, 0, 1]. If it is from MATLAB, transpose it, "
            "and take 1 off cx and cy"
        )
    if abs(matrix[0, 1]) > _NO_SKEW * matrix[0, 0]:
        log.warning("%s: %s has a skew of %g, which is left out.", section.place, key, matrix[0, 1])
    return matrix[0, 0], matrix[1, 1], matrix[0, 2], matrix[1, 2]


def _is_fisheye(section: Section, count: int) -> bool:
    # Some versions of ROS's calibrator write the distortion's name under camera_model.
    key = next((key for key in ("distortion_model", "camera_model") if key in section), None)
    name = section.text(key).lower() if key else ""
    if name not in (*_FISHEYE_NAMES, *_PINHOLE_NAMES, "pinhole"):
        raise section.error(f"{key} is {name!r}; use plumb_bob, rational_polynomial or equidistant")
    if "fisheye_model" in section:  # As OpenCV's tutorial writes it.
        return bool(section.number("fisheye_model"))
    if name in ("", "pinhole") and count == len(LENS_MODELS["pinhole-equi"].coefficients):
        log.warning(
            "%s: its four coefficients are taken as k1, k2, p1 and p2. If they are from "
            "cv::fisheye, add `distortion_model: equidistant`.",
            section.place,
        )
    return name in _FISHEYE_NAMES


def parse_lens(section: Section, suffix: str = "") -> Lens:
    matrix_key, distortion_key = (_key(section, names, suffix) for names in (_MATRIX, _DISTORTION))
    if matrix_key is None or distortion_key is None:
        missing = "distortion_coefficients" if matrix_key else "camera_matrix"
        raise section.error(f"{missing}{suffix} is missing. Add it, as in docs/inputs.md")
    intrinsics = intrinsics_of(section, matrix_key, section.matrix(matrix_key, 3))
    coefficients = section.entries(distortion_key)
    with section.checking():
        if not _is_fisheye(section, len(coefficients)):
            return pinhole_lens(intrinsics, coefficients)
        own = coefficients if any(coefficients[4:]) else coefficients[:4]  # ROS pads to five.
        return Lens("pinhole", intrinsics, "equidistant", own)


def lacks_resolution(section: Section) -> bool:
    return is_opencv(section) and not (_key(section, "(image)?width") or _key(section, _SIZE))


def parse_resolution(section: Section, default: tuple[int, int] | None) -> tuple[int, int]:
    width, height = _key(section, "(image)?width"), _key(section, "(image)?height")
    if width and height:
        return section.integer(width), section.integer(height)
    if key := _key(section, _SIZE):
        size = section.entries(key, 2)
        return int(size[0]), int(size[1])
    if default is None:
        raise section.error(
            "does not say how large the images were. Add image_width and image_height"
        )
    return default


def parse_cameras(section: Section, resolution: tuple[int, int] | None) -> list[Camera]:
    """Read one camera or a stereo pair. `resolution` is used if the file gives none."""
    with section.checking():
        return [
            Camera(parse_lens(section, suffix), parse_resolution(section, resolution))
            for suffix in _suffixes(section)
        ]
