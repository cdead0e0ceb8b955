"""What to simulate: the rig with its true calibration, the board, and how it is recorded."""

from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from gtcalib_factors import Lens
from gtcalib_factors.arrays import Floats
from gtcalib_factors.rotations import rigid

from ..errors import InputError
from ..rig import kalibr
from ..rig.document import Section, read_document
from ..rig.values import AprilGrid, Camera, Imu

Triple = tuple[float, float, float]


@dataclass(frozen=True, kw_only=True)
class Conditions:
    """The keys under `recording` in a scenario file. docs/simulation.md explains them."""

    seed: int = 0
    duration_s: float = 30.0
    camera_rate_hz: float = 20.0
    timeshift_cam_imu: float = 0.012
    gyroscope_bias: Triple = (0.004, -0.012, 0.007)
    accelerometer_bias: Triple = (0.08, -0.05, 0.11)
    gravity: Triple = (0.0, -9.81, 0.0)
    imu_noise_scale: float = 1.0
    corner_noise_px: float = 0.2
    outlier_share: float = 0.0
    turn_scale: Triple = (1.0, 1.0, 1.0)
    move_scale: float = 1.0
    speed: float = 1.0
    image_noise: float = 2.0
    exposure_s: float = 0.0
    tag_border_cells: int = 2
    corner_squares: bool = True

    def __post_init__(self) -> None:
        for name, low, high in (
            ("seed", 0, 2**63),
            ("duration_s", 0.1, 36_000),
            ("camera_rate_hz", 0.5, 500),
            ("timeshift_cam_imu", -1e6, 1e6),
            ("imu_noise_scale", 0, 1e6),
            ("corner_noise_px", 0, 100),
            ("outlier_share", 0, 1),
            ("image_noise", 0, 255),
            ("exposure_s", 0, 1),
            ("tag_border_cells", 1, 2),
        ):
            if not low <= getattr(self, name) <= high:
                raise InputError(f"{name} is {getattr(self, name):g}; give {low:g} to {high:g}")


def _default_cameras() -> tuple[Camera, ...]:
    lens = Lens("pinhole", (400.0, 400.0, 322.0, 238.0), "radtan", (-0.25, 0.06, 2e-4, -1e-4))
    return tuple(Camera(lens, (640, 480), f"/cam{index}/image_raw") for index in range(2))


def _default_mounting() -> tuple[Floats, ...]:
    """Looking along the IMU's x axis, 11 cm apart, and a little askew."""
    return tuple(
        rigid("T_cam_imu", [[a, -1, b, x], [c, -b, -1, 0.02], [1, a, c, -0.03], [0, 0, 0, 1.0]])
        for a, b, c, x in ((0.02, -0.01, 0.015, 0.05), (-0.01, 0.005, 0.02, -0.06))
    )


def _default_imu() -> Imu:
    return Imu(
        gyroscope_noise_density=1.7e-4,
        accelerometer_noise_density=2e-3,
        gyroscope_random_walk=2e-5,
        accelerometer_random_walk=3e-4,
        update_rate=200.0,
        rostopic="/imu0",
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class Scenario:
    cameras: tuple[Camera, ...] = field(default_factory=_default_cameras)
    T_cam_imu: tuple[Floats, ...] = field(default_factory=_default_mounting)
    imu: Imu = field(default_factory=_default_imu)
    board: AprilGrid = field(default_factory=lambda: AprilGrid(6, 6, 0.088, 0.3))
    conditions: Conditions = field(default_factory=Conditions)


def _parse_conditions(section: Section) -> Conditions:
    defaults = {entry.name: entry.default for entry in fields(Conditions)}
    values: dict[str, Any] = {}
    for key, value in section.content.items():
        if key not in defaults:
            raise section.error(f"{key} is unknown. The keys are {', '.join(defaults)}")
        if isinstance(defaults[key], bool):
            if not isinstance(value, bool):
                raise section.error(f"{key} must be true or false")
            values[key] = value
        elif isinstance(defaults[key], tuple):
            values[key] = section.numbers(key, 3)
        else:
            values[key] = (section.integer if isinstance(defaults[key], int) else section.number)(
                key
            )
    with section.checking():
        return Conditions(**values)


def read_scenario(path: Path) -> Scenario:
    """Any part that the file leaves out keeps its default."""
    document, parts = read_document(path), dict[str, Any]()
    parsers = {
        "imu0": ("imu", kalibr.parse_imu),
        "target": ("board", kalibr.parse_target),
        "recording": ("conditions", _parse_conditions),
    }
    for key in document.content:
        if key in parsers:
            parts[parsers[key][0]] = parsers[key][1](document.section(key))
        elif not key.startswith("cam"):
            raise document.error(f"{key} is unknown. The keys are camN, {', '.join(parsers)}")
    if any(key.startswith("cam") for key in document.content):
        sections = kalibr.camera_sections(document)
        parts["cameras"] = tuple(kalibr.parse_camera(section) for section in sections)
        with document.checking():
            parts["T_cam_imu"] = tuple(rigid("T_cam_imu", s.matrix("T_cam_imu")) for s in sections)
    return Scenario(**parts)


def truth_content(scenario: Scenario) -> dict[str, Any]:
    """A scenario file whose cameras read like a result's camchain."""
    content: dict[str, Any] = kalibr.camchain_content(scenario.cameras)
    for entry, T_cam_imu in zip(content.values(), scenario.T_cam_imu, strict=True):
        entry["T_cam_imu"] = T_cam_imu.tolist()
        entry["timeshift_cam_imu"] = float(scenario.conditions.timeshift_cam_imu)
    return content | {
        "imu0": kalibr.imu_content(scenario.imu),
        "target": kalibr.target_content(scenario.board),
        "recording": {
            key: np.array(value).tolist() for key, value in vars(scenario.conditions).items()
        },
    }
