"""Reads Basalt's calibration.json."""

import numpy as np

from gtcalib_factors import Lens, geometry
from gtcalib_factors.arrays import Floats

from .document import Section
from .opencv import pinhole_lens
from .values import Camera, Imu

# For each of Basalt's camera types: Kalibr's camera model, the keys that come before fx, Kalibr's
# distortion model, and the keys of its coefficients.
CAMERA_TYPES = {
    "pinhole": ("pinhole", (), "none", ()),
    "kb4": ("pinhole", (), "equidistant", ("k1", "k2", "k3", "k4")),
    "pinhole-radtan8": (
        "pinhole",
        (),
        "rational",
        ("k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6"),
    ),
    "ds": ("ds", ("xi", "alpha"), "none", ()),
    "eucm": ("eucm", ("alpha", "beta"), "none", ()),
    "ucm": ("omni", ("alpha",), "none", ()),
}
NOISE_KEYS = {
    "gyroscope_noise_density": "gyro_noise_std",
    "accelerometer_noise_density": "accel_noise_std",
    "gyroscope_random_walk": "gyro_bias_std",
    "accelerometer_random_walk": "accel_bias_std",
}


def _lens(section: Section) -> Lens:
    kind, named = section.text("camera_type"), section.section("intrinsics")
    if kind not in CAMERA_TYPES:
        raise section.error(f"camera_type is {kind!r}; use one of {', '.join(CAMERA_TYPES)}")
    model, leading, distortion, trailing = CAMERA_TYPES[kind]
    intrinsics = [named.number(key) for key in (*leading, "fx", "fy", "cx", "cy")]
    if distortion == "rational":
        with section.checking():
            further = (named.number(key) if key in named else 0.0 for key in trailing[4:])
            return pinhole_lens(intrinsics, [*map(named.number, trailing[:4]), *further])
    if kind == "ucm":
        if not 0 <= intrinsics[0] < 1:
            raise named.error("alpha must be at least 0 and below 1")
        intrinsics[:3] = [value / (1 - intrinsics[0]) for value in intrinsics[:3]]
    with section.checking():
        return Lens(model, tuple(intrinsics), distortion, tuple(map(named.number, trailing)))


def _pose(section: Section) -> Floats:
    w, x, y, z, *position = map(section.number, ("qw", "qx", "qy", "qz", "px", "py", "pz"))
    sine = float(np.linalg.norm([x, y, z])) + 1e-300
    return geometry.transform(
        geometry.exp(np.array([x, y, z]) * 2 * np.arctan2(sine, w) / sine), position
    )


def parse_cameras(section: Section) -> tuple[list[Camera], list[Floats]]:
    """Return the cameras, and each one's T_imu_cam."""
    lenses = [_lens(entry) for entry in section.sections("intrinsics")]
    poses = [_pose(entry) for entry in section.sections("T_imu_cam")]
    sizes = section.content.get("resolution")
    if not isinstance(sizes, list) or not len(sizes) == len(lenses) == len(poses):
        raise section.error("intrinsics, resolution and T_imu_cam need one entry for each camera")
    cameras = []
    for index, (lens, size) in enumerate(zip(lenses, sizes, strict=True)):
        width, height = Section(section.place, {"resolution": size}).numbers("resolution", 2)
        with section.checking():
            cameras.append(Camera(lens, (int(width), int(height)), f"/cam{index}/image_raw"))
    return cameras, poses


def parse_imu(section: Section) -> Imu:
    """Read the IMU's noise. Where Basalt has a value for each axis, the largest is taken."""
    noise = {
        name: max(section.numbers(key, 3))
        if isinstance(section.content.get(key), list)
        else section.number(key)
        for name, key in NOISE_KEYS.items()
    }
    with section.checking():
        return Imu(
            **noise, update_rate=section.number("imu_update_rate"), rostopic="", other_keys={}
        )
