"""What to simulate: the rig with its true calibration, the board, and how it is recorded."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from itertools import count, takewhile
from pathlib import Path
from typing import Any

import numpy as np

from gtcalib_factors import ImuCalibration, Lens
from gtcalib_factors.arrays import Floats
from gtcalib_factors.geometry import rigid

from ..errors import InputError
from ..rig import kalibr
from ..rig.boards import AprilGrid, Board
from ..rig.document import Section, read_document
from ..rig.values import Camera, Imu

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
    period_s: float = 0.0
    bias_walk: bool = False
    image_noise: float = 2.0
    exposure_s: float = 0.0
    tag_border_cells: int = 2
    corner_squares: bool = True
    board_bend_m: Triple = (0.0, 0.0, 0.0)
    board_strain: Triple = (0.0, 0.0, 0.0)
    board_scatter_m: float = 0.0
    board_wrinkle_m: float = 0.0
    accelerometer_delay_s: float = 0.0
    gyroscope_cubic: float = 0.0
    lens_wave_px: float = 0.0
    lens_wavelength_px: float = 300.0

    def __post_init__(self) -> None:
        for name, low, high in (
            ("seed", 0, 2**63),
            ("duration_s", 0.1, 36_000),
            ("camera_rate_hz", 0.5, 500),
            ("timeshift_cam_imu", -1e6, 1e6),
            ("period_s", 0, 1e3),
            ("imu_noise_scale", 0, 1e6),
            ("corner_noise_px", 0, 100),
            ("outlier_share", 0, 1),
            ("image_noise", 0, 255),
            ("exposure_s", 0, 1),
            ("tag_border_cells", 1, 2),
            ("board_scatter_m", 0, 1),
            ("accelerometer_delay_s", -1, 1),
            ("lens_wavelength_px", 1, 1e6),
        ):
            if not low <= getattr(self, name) <= high:
                raise InputError(f"{name} is {getattr(self, name):g}; give {low:g} to {high:g}")


@dataclass(frozen=True, kw_only=True)
class Shutter:
    """The timing of one camera's images. A field that is None takes its value from `Conditions`."""

    rate_hz: float | None = None
    timeshift_cam_imu: float | None = None
    phase_s: float = 0.0
    line_delay: float = 0.0


def _default_cameras() -> tuple[Camera, ...]:
    lens = Lens("pinhole", (400.0, 400.0, 322.0, 238.0), "radtan", (-0.25, 0.06, 2e-4, -1e-4))
    return tuple(Camera(lens, (640, 480), f"/cam{index}/image_raw") for index in range(2))


def _default_extrinsics() -> tuple[Floats, ...]:
    """Two cameras that look along the IMU's x axis, 11 cm apart and slightly misaligned."""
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
    T_cam_imu: tuple[Floats, ...] = field(default_factory=_default_extrinsics)
    imu: Imu = field(default_factory=_default_imu)
    board: Board = field(default_factory=lambda: AprilGrid(6, 6, 0.088, 0.3))
    conditions: Conditions = field(default_factory=Conditions)
    shutters: Mapping[int, Shutter] = field(default_factory=dict)  # By camera.
    # By camera: the intrinsics to write in the camchain, where they differ from the true ones.
    stated_lenses: Mapping[int, Lens] = field(default_factory=dict)
    further_imus: tuple[Imu, ...] = ()
    # The true calibration, by IMU. The biases in `conditions` are added to each IMU's own.
    imu_truths: Mapping[int, ImuCalibration] = field(default_factory=dict)

    @property
    def imus(self) -> tuple[Imu, ...]:
        return self.imu, *self.further_imus

    def shutter(self, camera: int) -> tuple[float, float, float, float]:
        """Return a camera's frame rate, time offset, phase and line delay."""
        own, conditions = self.shutters.get(camera, Shutter()), self.conditions
        timeshift_s = (
            conditions.timeshift_cam_imu if own.timeshift_cam_imu is None else own.timeshift_cam_imu
        )
        return own.rate_hz or conditions.camera_rate_hz, timeshift_s, own.phase_s, own.line_delay


def _parse_conditions(section: Section) -> Conditions:
    defaults = {entry.name: entry.default for entry in fields(Conditions)}
    values: dict[str, Any] = {}
    for key in section.content:
        if key not in defaults:
            raise section.error(f"{key} is unknown. The keys are {', '.join(defaults)}")
        if isinstance(defaults[key], bool):
            values[key] = section.switch(key)
        elif isinstance(defaults[key], tuple):
            values[key] = section.numbers(key, 3)
        else:
            values[key] = (section.integer if isinstance(defaults[key], int) else section.number)(
                key
            )
    with section.checking():
        return Conditions(**values)


def _parse_shutter(section: Section) -> Shutter:
    shutter = Shutter(
        **{key.name: section.number(key.name) for key in fields(Shutter) if key.name in section}
    )
    if not 0.5 <= (shutter.rate_hz or 1) <= 500:
        raise section.error("rate_hz must be 0.5 to 500")
    return shutter


def read_scenario(path: Path) -> Scenario:
    """Read a scenario file. Any part that it leaves out keeps its default."""
    document, parts = read_document(path), dict[str, Any]()
    imus = list(takewhile(document.__contains__, (f"imu{index}" for index in count())))
    for key in document.content:
        if key not in ("target", "recording", *imus) and not key.startswith("cam"):
            raise document.error(f"{key} is unknown. The keys are camN, imuN, target and recording")
    if "target" in document:
        parts["board"] = kalibr.parse_target(document.section("target"))
    if "recording" in document:
        parts["conditions"] = _parse_conditions(document.section("recording"))
    if sections := [document.section(key) for key in imus]:
        parts["imu"], *further = map(kalibr.parse_imu, sections)
        parts["further_imus"] = tuple(further)
        parts["imu_truths"] = dict(enumerate(map(kalibr.parse_imu_calibration, sections)))
    if any(key.startswith("cam") for key in document.content):
        sections = kalibr.camera_sections(document)
        parts["cameras"] = tuple(
            replace(kalibr.parse_camera(section), other_keys={}) for section in sections
        )
        parts["shutters"] = dict(enumerate(map(_parse_shutter, sections)))
        with document.checking():
            parts["stated_lenses"] = {
                index: replace(camera.lens, intrinsics=section.numbers("stated_intrinsics"))
                for index, (camera, section) in enumerate(
                    zip(parts["cameras"], sections, strict=True)
                )
                if "stated_intrinsics" in section
            }
            parts["T_cam_imu"] = tuple(rigid("T_cam_imu", s.matrix("T_cam_imu")) for s in sections)
    return Scenario(**parts)


def imu_contents(scenario: Scenario) -> list[dict[str, Any]]:
    imus = enumerate(scenario.imus)
    return [
        kalibr.imu_content(imu) | {"rostopic": imu.rostopic or f"/imu{index}"}
        for index, imu in imus
    ]


def truth_content(scenario: Scenario) -> dict[str, Any]:
    """Return truth.yaml's content: a scenario file whose sensors have the keys of a result."""
    content: dict[str, Any] = kalibr.camchain_content(scenario.cameras)
    for index, entry in enumerate(content.values()):
        timing = zip((key.name for key in fields(Shutter)), scenario.shutter(index), strict=True)
        entry |= {"T_cam_imu": scenario.T_cam_imu[index].tolist()} | {
            key: float(value) for key, value in timing
        }
        if stated := scenario.stated_lenses.get(index):
            entry["stated_intrinsics"] = list(stated.intrinsics)
    for index, entry in enumerate(imu_contents(scenario)):
        if truth := scenario.imu_truths.get(index):
            entry |= kalibr.imu_calibration_content(truth, "scale-misalignment-size-effect")
            entry |= {
                key: getattr(truth, key).tolist()
                for key in ("accelerometer_bias", "gyroscope_bias")
            }
        content[f"imu{index}"] = entry
    return content | {
        "target": kalibr.target_content(scenario.board),
        "recording": {
            key: np.array(value).tolist() for key, value in vars(scenario.conditions).items()
        },
    }
