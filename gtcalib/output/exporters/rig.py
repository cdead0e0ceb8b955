"""The calibration that an exporter is given, and the conversions and warnings that all share."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from gtcalib_factors import ImuCalibration, Lens, geometry
from gtcalib_factors.arrays import Floats

from ...errors import InputError
from ...intrinsics.conversion import converted, rewritten
from ...rig.calibration_conditions import USUAL_GRAVITY, CalibrationConditions
from ...rig.stored import StoredCamera
from ...rig.values import Imu

_GRAVITY_TOLERANCE = 1e-3  # In m/s^2.
# The largest error allowed in converting to another lens model. Odometry's features have as much.
_MAX_ERROR_PX = 0.5
_TIE_PX = 0.01  # A later model is preferred to an earlier one only if it is better by this much.


@dataclass(frozen=True, eq=False)
class Rig:
    """A calibration to export. A `consumer` is the name of the program that will read the files.

    The `warn_of_*` methods add a caveat if the calibration has something that the format lacks.
    """

    source: str  # The name of the calibration's file, for messages.
    cameras: Sequence[StoredCamera]
    imu: Imu
    imu_calibration: ImuCalibration
    indices: Sequence[int]  # Each camera's number in the source.
    circumstances: CalibrationConditions = field(default_factory=CalibrationConditions)
    caveats: list[str] = field(default_factory=list)  # They are logged, and written into the files.

    def warn(self, caveat: str, *values: object) -> None:
        self.caveats.append(caveat % values)

    def _nearest(self, cameras: Sequence[int], models: Collection[str]) -> list[tuple[Lens, float]]:
        """Convert the cameras to the one model that fits them best, with each error in pixels."""
        own = [self.cameras[index].camera for index in cameras]
        for model in models:
            if all(exact := [rewritten(camera.lens, model) for camera in own]):
                return [(lens, 0.0) for lens in exact if lens]
        fits = [[converted(c.lens, c.resolution, model) for c in own] for model in models]
        worst_px = [max(error_px for _, error_px in fit) for fit in fits]
        return fits[int(np.argmax(worst_px <= np.min(worst_px) + _TIE_PX))]

    def lenses(
        self,
        consumer: str,
        models: Collection[str],
        max_cameras: int | None = None,
        same_model: bool = False,
    ) -> list[Lens]:
        """Convert each camera's intrinsics to one of `models`, preferring the earlier ones.

        With `same_model`, all cameras get one model. Raises `InputError` if none fits a camera.
        """
        if max_cameras and len(self.cameras) > max_cameras:
            raise InputError(
                f"{self.source}: has {len(self.cameras)} cameras, and {consumer} takes "
                f"{max_cameras}. Choose with --cameras."
            )
        cameras = range(len(self.cameras))
        groups = [cameras] if same_model else [[index] for index in cameras]
        fits = [fit for group in groups for fit in self._nearest(group, models)]
        for index, stored, (lens, error_px) in zip(self.indices, self.cameras, fits, strict=True):
            fault = f"cam{index} is {stored.camera.lens.model_name}, which {consumer}"
            if error_px > _MAX_ERROR_PX:
                pair = " in this pair" * (same_model and len(fits) > 1)
                raise InputError(
                    f"{self.source}: {fault} would misread{pair}. "
                    f"The nearest {lens.model_name} is up to {error_px:.2f} px off, and "
                    f"{_MAX_ERROR_PX} px is the limit. Calibrate with one of {', '.join(models)}."
                )
            if error_px:
                self.warn(
                    "%s cannot take. The nearest %s is written, which is at most %.3f px off.",
                    *(fault, lens.model_name, error_px),
                )
            if stored.line_delay_s:
                self.warn(
                    "%s has no rolling shutter, so cam%d's line delay is left out.", consumer, index
                )
        return [lens for lens, _ in fits]

    def T_imu_cam(self, index: int) -> Floats:
        return geometry.inverse(self.cameras[index].T_cam_imu)

    def topic(self, index: int) -> str:
        """Return a camera's topic of raw images, since odometry does not take compressed ones."""
        topic = self.cameras[index].camera.rostopic or f"/cam{index}/image_raw"
        if (raw := topic.removesuffix("/compressed")) != topic:
            self.warn(
                "%s is compressed, so %s is written. Publish that with `rosrun image_transport "
                "republish compressed in:=%s raw out:=%s`.",
                *(topic, raw, raw, raw),
            )
        return raw

    def warn_of_gravity(self, where: str) -> None:
        if abs((norm := self.circumstances.gravity_norm) - USUAL_GRAVITY) > _GRAVITY_TOLERANCE:
            self.warn("It was calibrated with gravity of %.4f m/s^2. %s.", norm, where)

    def raw_imu_calibration(self, consumer: str) -> ImuCalibration:
        """Return the IMU's calibration for raw readings, by including the user's scale factors."""
        imu, given = self.imu_calibration, self.circumstances
        if given.reordering:
            self.warn_of_imu_repairs(consumer)
            return imu
        if given.imu_repairs:
            self.warn(
                "The factors of %s are in the IMU's intrinsics, so feed it raw samples. The noise "
                "is that of the repaired ones.",
                given.imu_repairs,
            )
        gyro, accel = (1 / np.array(scale) for scale in (given.gyro_scale, given.accel_scale))
        return replace(
            imu,
            M_g=gyro[:, None] * imu.M_g,
            A=gyro[:, None] * imu.A,
            gyroscope_bias=gyro * imu.gyroscope_bias,
            M_a=accel[:, None] * imu.M_a,
            accelerometer_bias=accel * imu.accelerometer_bias,
        )

    def warn_of_imu_repairs(self, consumer: str) -> None:
        if repairs := self.circumstances.imu_repairs:
            self.warn(
                "It was calibrated with %s, for which %s has no place. Repair the samples in the "
                "same way before they reach it.",
                *(repairs, consumer),
            )

    def rate_hz(self, consumer: str, index: int = 0) -> float:
        if self.cameras[index].rate_hz is None:
            self.warn(
                "%s does not give the frame rate, so 20 Hz is written for %s. Check it.",
                self.source,
                consumer,
            )
        return self.cameras[index].rate_hz or 20.0

    def one_timeshift(self, consumer: str) -> float:
        """Return the first camera's time offset, with a caveat if another camera's differs."""
        shifts = [camera.timeshift_s for camera in self.cameras]
        if np.ptp(shifts) > 1e-5:
            self.warn(
                "%s has one time offset. cam0's is written, and another is %.3f ms from it.",
                consumer,
                1e3 * np.ptp(shifts),
            )
        return shifts[0]

    def warn_of_timeshift(self, reason: str) -> None:
        if any(camera.timeshift_s for camera in self.cameras):
            shifts = dict.fromkeys(f"{camera.timeshift_s:+.6f} s" for camera in self.cameras)
            self.warn("%s. Add %s to the images' stamps yourself.", reason, " and ".join(shifts))

    def warn_of_imu_intrinsics(self, consumer: str) -> None:
        self.warn_of_imu_repairs(consumer)
        if not np.allclose(self.imu_calibration.intrinsics, ImuCalibration().intrinsics):
            self.warn(
                "%s has no IMU intrinsics. Correct the samples first: see docs/python.md.", consumer
            )
