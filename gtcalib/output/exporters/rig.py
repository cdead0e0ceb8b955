"""What an exporter is given, and the checks that they share."""

import logging
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from gtcalib_factors import ImuCalibration, Lens
from gtcalib_factors.arrays import Floats
from gtcalib_factors.geometry import rotations

from ...errors import InputError
from ...rig.stored import StoredCamera
from ...rig.values import Imu

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Rig:
    source: str  # For messages.
    cameras: Sequence[StoredCamera]
    imu: Imu
    imu_calibration: ImuCalibration

    def lenses(self, consumer: str, models: Collection[str], most: int | None = None) -> list[Lens]:
        """Refuses what the consumer would misread. No distortion becomes radtan with zeros."""
        if most and len(self.cameras) > most:
            raise InputError(
                f"{self.source}: has {len(self.cameras)} cameras, and {consumer} takes {most}. "
                "Choose with --cameras."
            )
        lenses = []
        for index, stored in enumerate(self.cameras):
            lens = stored.camera.lens
            if (
                lens.model_name not in models
                and f"{lens.camera_model}-radtan" in models
                and not lens.distortion_coeffs
            ):
                lens = Lens.of_model(f"{lens.camera_model}-radtan", lens.named)
            if lens.model_name not in models:
                raise InputError(
                    f"{self.source}: cam{index} is {lens.model_name}, which {consumer} would "
                    f"misread. Calibrate with one of {', '.join(models)}."
                )
            if stored.line_delay_s:
                log.warning(
                    "%s has no rolling shutter, so cam%d's line delay is left out.", consumer, index
                )
            lenses.append(lens)
        return lenses

    def T_imu_cam(self, index: int) -> Floats:
        return rotations.inverse(self.cameras[index].T_cam_imu)

    def topic(self, index: int) -> str:
        return self.cameras[index].camera.rostopic or f"/cam{index}/image_raw"

    def rate_hz(self, consumer: str, index: int = 0) -> float:
        if self.cameras[index].rate_hz is None:
            log.warning(
                "%s does not give the frame rate, so 20 Hz is written for %s. Check it.",
                self.source,
                consumer,
            )
        return self.cameras[index].rate_hz or 20.0

    def one_timeshift(self, consumer: str) -> float:
        shifts = [camera.timeshift_s for camera in self.cameras]
        if np.ptp(shifts) > 1e-5:
            log.warning(
                "%s has one time offset. cam0's is written, and another is %.3f ms from it.",
                consumer,
                1e3 * np.ptp(shifts),
            )
        return shifts[0]

    def no_timeshift(self, reason: str) -> None:
        if any(camera.timeshift_s for camera in self.cameras):
            shifts = dict.fromkeys(f"{camera.timeshift_s:+.6f} s" for camera in self.cameras)
            log.warning("%s. Add %s to the images' stamps yourself.", reason, " and ".join(shifts))

    def no_imu_intrinsics(self, consumer: str) -> None:
        if not np.allclose(self.imu_calibration.intrinsics, ImuCalibration().intrinsics):
            log.warning(
                "%s has no IMU intrinsics. Correct the samples first: see docs/python.md.", consumer
            )
