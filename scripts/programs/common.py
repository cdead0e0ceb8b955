"""The real recordings, and the distance between two calibrations."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import yaml

from gtcalib import Corners, Recording, read_camchain
from gtcalib.recording.source import open_source
from gtcalib_factors import ImuSamples
from gtcalib_factors.arrays import Floats

ROOT = Path(__file__).resolve().parents[2]
DATA = Path(os.environ.get("GTCALIB_DATA", ROOT / "../shared/data")).resolve()
EUROC, TUMVI, TUMVI_CORNERS = "euroc-imu-april", "tumvi-calib-imu1", "tumvi-calib-imu1-corners"


def require_data() -> None:
    if not (DATA / EUROC).is_dir():
        raise SystemExit(f"{DATA} has no {EUROC}. Point GTCALIB_DATA at the real recordings.")


def rig_files(folder: Path, camchain: str = "camchain.yaml") -> tuple[Path, Path, Path]:
    return folder / camchain, folder / "imu.yaml", folder / "target.yaml"


def load_corners(name: str) -> Recording:
    topics = [camera.rostopic for camera in read_camchain(DATA / name / "camchain.yaml")]
    streams = open_source(DATA / name).read(topics, [""])
    (imu,) = streams.imus
    cameras = [
        Corners(camera.stamp_ns[camera.corners.image], camera.corners.ids, camera.corners.pixels)
        for camera in streams.cameras
        if camera.corners
    ]
    return Recording(cameras, ImuSamples(imu.stamp_ns, imu.gyro, imu.accel))


def shift_imu(recording: Recording, shift_ms: float) -> Recording:
    imu = recording.imu
    stamp_ns = imu.stamp_ns + round(shift_ms * 1e6)
    return Recording(recording.cameras, ImuSamples(stamp_ns, imu.gyro, imu.accel))


@dataclass(frozen=True)
class Extrinsics:
    T_cam_imu: Floats
    timeshift_cam_imu: float


def read_extrinsics(path: Path) -> list[Extrinsics]:
    return [
        Extrinsics(np.array(entry["T_cam_imu"]), entry["timeshift_cam_imu"])
        for name, entry in yaml.safe_load(path.read_text()).items()
        if name.startswith("cam")
    ]


def difference(a: object, b: object) -> Floats:
    """Degrees, millimetres and milliseconds between two cameras' calibrations."""
    (Ta, shift_a), (Tb, shift_b) = (
        (vars(camera)["T_cam_imu"], vars(camera)["timeshift_cam_imu"]) for camera in (a, b)
    )
    angle = 2 * np.arcsin(min(np.linalg.norm(Ta[:3, :3] - Tb[:3, :3]) / np.sqrt(8), 1.0))
    distance = np.linalg.norm(Ta[:3, 3] - Tb[:3, 3])
    return np.array([np.degrees(angle), 1e3 * distance, 1e3 * abs(shift_a - shift_b)])
