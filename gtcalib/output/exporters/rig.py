"""What an exporter is given, and the checks that they share."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from gtcalib_factors import ImuCalibration, Lens, geometry
from gtcalib_factors.arrays import Floats

from ...errors import InputError
from ...intrinsics.conversion import converted, rewritten
from ...rig.circumstances import USUAL_GRAVITY, Circumstances
from ...rig.stored import StoredCamera
from ...rig.values import Imu

_SAME_GRAVITY = 1e-3  # In m/s^2.
_MOST_ERROR_PX = 0.5  # Of a lens in another model. Odometry's own features are about this good.
_AS_NEAR_PX = 0.01  # A model that is nearer by less is not worth preferring to an earlier one.


@dataclass(frozen=True, eq=False)
class Rig:
    source: str  # For messages.
    cameras: Sequence[StoredCamera]
    imu: Imu
    imu_calibration: ImuCalibration
    indices: Sequence[int]  # Each camera's number in the source.
    circumstances: Circumstances = field(default_factory=Circumstances)
    caveats: list[str] = field(default_factory=list)  # For the terminal, and for the files.

    def warn(self, caveat: str, *values: object) -> None:
        self.caveats.append(caveat % values)

    def _nearest(self, cameras: Sequence[int], models: Collection[str]) -> list[tuple[Lens, float]]:
        """Those cameras' lenses in the one of the models that suits them best, and their errors."""
        own = [self.cameras[index].camera for index in cameras]
        for model in models:
            if all(exact := [rewritten(camera.lens, model) for camera in own]):
                return [(lens, 0.0) for lens in exact if lens]
        fits = [[converted(c.lens, c.resolution, model) for c in own] for model in models]
        worst_px = [max(error_px for _, error_px in fit) for fit in fits]
        return fits[int(np.argmax(worst_px <= np.min(worst_px) + _AS_NEAR_PX))]

    def lenses(
        self, consumer: str, models: Collection[str], most: int | None = None, alike: bool = False
    ) -> list[Lens]:
        """The lenses in the consumer's `models`, or all in one of them if they must be `alike`.

        The earlier models are preferred. A lens that none of them can describe is refused.
        """
        if most and len(self.cameras) > most:
            raise InputError(
                f"{self.source}: has {len(self.cameras)} cameras, and {consumer} takes {most}. "
                "Choose with --cameras."
            )
        everyone = range(len(self.cameras))
        groups = [everyone] if alike else [[index] for index in everyone]
        fits = [fit for group in groups for fit in self._nearest(group, models)]
        for index, stored, (lens, error_px) in zip(self.indices, self.cameras, fits, strict=True):
            fault = f"cam{index} is {stored.camera.lens.model_name}, which {consumer}"
            if error_px > _MOST_ERROR_PX:
                pair = " in this pair" * (alike and len(fits) > 1)
                raise InputError(
                    f"{self.source}: {fault} would misread{pair}. "
                    f"The nearest {lens.model_name} is up to {error_px:.2f} px off, and "
                    f"{_MOST_ERROR_PX} px is the limit. Calibrate with one of {', '.join(models)}."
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
        """Odometry programs subscribe to raw images."""
        topic = self.cameras[index].camera.rostopic or f"/cam{index}/image_raw"
        if (raw := topic.removesuffix("/compressed")) != topic:
            self.warn(
                "%s is compressed, so %s is written. Publish that with `rosrun image_transport "
                "republish compressed in:=%s raw out:=%s`.",
                *(topic, raw, raw, raw),
            )
        return raw

    def no_gravity(self, where: str) -> None:
        if abs((norm := self.circumstances.gravity_norm) - USUAL_GRAVITY) > _SAME_GRAVITY:
            self.warn("It was calibrated with gravity of %.4f m/s^2. %s.", norm, where)

    def raw_imu_calibration(self, consumer: str) -> ImuCalibration:
        """With the factors by which the user repaired the readings, so that it suits raw ones."""
        imu, given = self.imu_calibration, self.circumstances
        if given.reordering:
            self.no_imu_repairs(consumer)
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

    def no_imu_repairs(self, consumer: str) -> None:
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
        shifts = [camera.timeshift_s for camera in self.cameras]
        if np.ptp(shifts) > 1e-5:
            self.warn(
                "%s has one time offset. cam0's is written, and another is %.3f ms from it.",
                consumer,
                1e3 * np.ptp(shifts),
            )
        return shifts[0]

    def no_timeshift(self, reason: str) -> None:
        if any(camera.timeshift_s for camera in self.cameras):
            shifts = dict.fromkeys(f"{camera.timeshift_s:+.6f} s" for camera in self.cameras)
            self.warn("%s. Add %s to the images' stamps yourself.", reason, " and ".join(shifts))

    def no_imu_intrinsics(self, consumer: str) -> None:
        self.no_imu_repairs(consumer)
        if not np.allclose(self.imu_calibration.intrinsics, ImuCalibration().intrinsics):
            self.warn(
                "%s has no IMU intrinsics. Correct the samples first: see docs/python.md.", consumer
            )
