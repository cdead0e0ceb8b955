"""Reads a finished camera-IMU calibration from a result, or from Kalibr's or Basalt's files."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gtcalib_factors import geometry
from gtcalib_factors.arrays import Floats

from . import basalt, reading
from .document import Section, read_document
from .values import Camera

UNITS = np.array([180 / np.pi] * 3 + [1e3] * 4)  # From SI units to deg (3), mm (3) and ms.


@dataclass(frozen=True, eq=False)
class StoredExtrinsics:
    T_cam_imu: Floats
    timeshift_s: float
    line_delay_s: float = 0.0
    rate_hz: float | None = None
    sigma: Floats | None = None  # In the order and the units of `changes`.


@dataclass(frozen=True, eq=False, kw_only=True)
class StoredCamera(StoredExtrinsics):
    camera: Camera


def changes(T_a: Floats, T_b: Floats, later_s: Floats | float) -> Floats:
    """Return b minus a in the camera's frame: rotation (3, deg), translation (3, mm), time (ms)."""
    rotation = geometry.log(T_b[..., :3, :3] @ T_a[..., :3, :3].mT)
    return UNITS * np.concatenate(
        [rotation, (T_b - T_a)[..., :3, 3], np.asarray(later_s)[..., None]], axis=-1
    )


def sizes(change: Floats) -> Floats:
    """Reduce differences (..., 7) from `changes` to their magnitudes (..., 3): deg, mm and ms."""
    return np.stack(
        [np.linalg.norm(change[..., part], axis=-1) for part in np.s_[:3, 3:6, 6:]], axis=-1
    )


def _parse_extrinsics(section: Section, of_result: bool) -> StoredExtrinsics:
    """Read one camera's extrinsics and timing.

    Sigmas are read only from a result. Those of a prior file say how far to trust a drawing.
    """

    def optional(*keys: str) -> float:
        return next((section.number(key) for key in keys if key in section), 0.0)

    if "T_cam_imu" not in section and "T_imu_cam" not in section:
        raise section.error("has no T_cam_imu. Give a result.json or a camchain-imucam.yaml")
    key = "T_cam_imu" if "T_cam_imu" in section else "T_imu_cam"
    with section.checking():
        T = geometry.rigid(key, section.matrix(key))
    sigma = None
    if of_result and "sigma" in section:
        own = section.section("sigma")
        sigma = np.array(
            [
                *own.numbers("rotation_deg", 3),
                *own.numbers("translation_m", 3),
                own.number("timeshift_s"),
            ]
        )
        sigma[3:] *= 1e3
    return StoredExtrinsics(
        T if key == "T_cam_imu" else geometry.inverse(T),
        optional("timeshift_cam_imu"),
        optional("line_delay_s", "line_delay"),
        optional("rate_hz") or None,
        sigma,
    )


def _all_extrinsics(document: Section) -> list[StoredExtrinsics]:
    of_result = reading.is_result(document)
    return [_parse_extrinsics(entry, of_result) for entry in reading.camera_entries(document)]


def stored_cameras_in(document: Section) -> Sequence[StoredCamera]:
    """Read each camera's intrinsics and extrinsics from a parsed file."""
    if reading.is_basalt(document):
        content = document.section("value0")
        shift_s = (
            content.number("cam_time_offset_ns") / 1e9 if "cam_time_offset_ns" in content else 0.0
        )
        cameras, poses = basalt.parse_cameras(content)
        return [
            StoredCamera(geometry.inverse(T), shift_s, camera=c)
            for c, T in zip(cameras, poses, strict=True)
        ]
    pairs = zip(_all_extrinsics(document), reading.cameras_in(document), strict=True)
    return [StoredCamera(**vars(extrinsics), camera=camera) for extrinsics, camera in pairs]


def read_extrinsics(path: Path) -> Sequence[StoredExtrinsics]:
    """Read each camera's extrinsics, and its intrinsics if the file has them, unlike a prior."""
    document = read_document(path)
    has_intrinsics = reading.is_basalt(document) or all(
        "intrinsics" in entry for entry in reading.camera_entries(document)
    )
    return stored_cameras_in(document) if has_intrinsics else _all_extrinsics(document)
