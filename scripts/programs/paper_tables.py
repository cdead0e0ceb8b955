"""The paper's two accuracy tables: RMSE over shifts of the IMU's stamps, beside the paper's."""

import argparse
from collections.abc import Sequence
from typing import Literal

import numpy as np

from gtcalib import Options, Recording, calibrate_imu_camera
from gtcalib_factors.arrays import Floats

from . import common
from .common import DATA, EUROC, TUMVI, TUMVI_CORNERS

Integration = Literal["euler", "midpoint"]

# Quoted from Song, Richard and Olivares-Mendez (arXiv 2509.12846), tables III and IV: degrees for
# cam0 and cam1, millimetres for both, the time offset in ms and the reprojection error in px.
PAPER: dict[tuple[str, Integration, int], tuple[float, ...]] = {
    (EUROC, "euler", 20): (0.012, 0.023, 0.45, 0.49, 2.456, 0.208),
    (EUROC, "euler", 10): (0.014, 0.028, 0.73, 0.75, 2.449, 0.210),
    (EUROC, "euler", 5): (0.090, 0.103, 3.01, 2.96, 2.483, 0.217),
    (EUROC, "midpoint", 20): (0.015, 0.014, 0.39, 0.48, 0.043, 0.209),
    (EUROC, "midpoint", 10): (0.009, 0.015, 0.39, 0.50, 0.068, 0.211),
    (EUROC, "midpoint", 5): (0.041, 0.047, 0.47, 0.58, 0.158, 0.213),
    (TUMVI_CORNERS, "euler", 20): (0.002, 0.003, 0.11, 0.07, 2.341, 0.087),
    (TUMVI_CORNERS, "euler", 10): (0.003, 0.002, 0.15, 0.09, 2.341, 0.087),
    (TUMVI_CORNERS, "euler", 5): (0.004, 0.002, 0.20, 0.14, 2.339, 0.087),
    (TUMVI_CORNERS, "midpoint", 20): (0.003, 0.002, 0.17, 0.14, 0.165, 0.087),
    (TUMVI_CORNERS, "midpoint", 10): (0.004, 0.001, 0.21, 0.17, 0.164, 0.088),
    (TUMVI_CORNERS, "midpoint", 5): (0.005, 0.001, 0.27, 0.22, 0.165, 0.088),
}
_COLUMNS = ("cam0 deg", "cam1 deg", "cam0 mm", "cam1 mm", "offset ms", "mean px")


def table_row(
    name: str,
    recording: Recording,
    integration: Integration,
    rate_hz: int,
    shifts_ms: Sequence[float],
) -> Floats:
    """As in the paper, the true offset is taken to be the shift."""
    references = common.read_extrinsics(
        DATA / (TUMVI if name == TUMVI_CORNERS else name) / "reference/basalt-ds.yaml"
    )
    options = Options(
        integration=integration, frequency_hz=rate_hz, gravity_norm=None, paper_model=True
    )
    files = common.rig_files(DATA / name, "camchain-ds.yaml")
    rows = []
    for shift_ms in shifts_ms:
        cameras = calibrate_imu_camera(
            common.shift_imu(recording, shift_ms), *files, options
        ).cameras
        errors = np.array(
            [common.difference(*pair) for pair in zip(cameras, references, strict=True)]
        )
        offset_ms = 1e3 * cameras[0].timeshift_cam_imu - shift_ms
        mean_px = np.mean([camera.reprojection_mean_px for camera in cameras])
        rows.append([*errors[:, 0], *errors[:, 1], offset_ms, mean_px])
    return np.sqrt(np.mean(np.array(rows) ** 2, axis=0))


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="scripts/paper_tables", description=__doc__)
    parser.add_argument("--rates", type=int, nargs="+", choices=[20, 10, 5], default=[20, 10, 5])
    parser.add_argument("--shifts", type=float, nargs="+", default=range(-50, 51, 10), metavar="MS")
    arguments = parser.parse_args(argv)
    common.require_data()
    print(
        "Each cell is gtcalib's RMSE, then (the paper's). Poses are compared with Basalt's result"
    )
    print(
        "on the same corners. The paper has corners of its own, and compares with Kalibr's result."
    )
    for name in (EUROC, TUMVI_CORNERS):
        recording = common.load_corners(name)
        print(f"\n| {name} | {' | '.join(_COLUMNS)} |\n{'|---' * (len(_COLUMNS) + 1)}|")
        for (dataset, integration, rate_hz), quoted in PAPER.items():
            if dataset == name and rate_hz in arguments.rates:
                ours = table_row(name, recording, integration, rate_hz, arguments.shifts)
                cells = (f"{a:.3f} ({b:.3f})" for a, b in zip(ours, quoted, strict=True))
                print(f"| {integration}, {rate_hz} Hz | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
