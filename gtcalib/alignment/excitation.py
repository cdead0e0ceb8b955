"""How much the rig rotated and about which axes, and whether that is enough to calibrate."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gtcalib_factors import ImuSamples
from gtcalib_factors.arrays import Floats

from ..errors import failure
from ..findings import Finding, make_finding

_MIN_RATE_RAD_S = 0.02


@dataclass(frozen=True, eq=False)
class Excitation:
    """The principal axes of a sensor's readings, as rows, from the most excited to the least."""

    axes: Floats
    spread: Floats  # The standard deviation along each axis.

    @classmethod
    def of(cls, recordings: Sequence[ImuSamples], sensor: str = "gyro") -> "Excitation":
        means = []
        for samples in recordings:
            readings = getattr(samples, sensor)
            window = min(max(round(0.1 / samples.period_s), 1), len(readings))
            readings = readings[: len(readings) // window * window]
            means.append(readings.reshape(-1, window, 3).mean(axis=1) - readings.mean(axis=0))
        return cls.of_rates(np.vstack(means))

    @classmethod
    def of_rates(cls, rates: Floats) -> "Excitation":
        variances, axes = np.linalg.eigh(rates.T @ rates / max(len(rates), 1))
        return cls(axes.T[::-1], np.sqrt(np.maximum(variances[::-1], 0)))

    @property
    def rank(self) -> int:
        """The number of axes about which the rig clearly rotated."""
        return int(np.count_nonzero(self.spread > max(_MIN_RATE_RAD_S, 0.03 * self.spread[0])))


def shows_imu_intrinsics(recordings: Sequence[ImuSamples]) -> bool:
    """Whether every axis of both sensors is excited enough to estimate the IMU's intrinsics.

    The sigmas cannot tell: an axis that reads only noise fits best with a scale of 0, and may do so
    with a small sigma.
    """
    gyro, accel = (Excitation.of(recordings, sensor).spread[2] for sensor in ("gyro", "accel"))
    return bool(gyro > 0.05 and accel > 0.3)


def check_rotation(recordings: Sequence[ImuSamples], has_prior: bool) -> list[Finding]:
    """Check that the rig rotated about two axes or more, unless a prior makes up for it.

    Rotation about one axis gives an error finding, and no rotation raises.
    """
    excitation = Excitation.of(recordings)
    if excitation.rank >= 2 or has_prior:
        return []
    advice = " Or give CAD values with --prior."
    if excitation.rank == 1:
        finding = make_finding(
            "weak-motion",
            "error",
            "The rig turns only about {axis:direction the IMU} ({rates_rad_s[0]:.2f} rad/s, "
            "against {rates_rad_s[1]:.3f} about any other), so the translation along that axis is "
            "undetermined. Also turn it about the other two, here or in a second --bag." + advice,
            axis=excitation.axes[0],
            rates_rad_s=excitation.spread,
        )
        return [finding]
    acceleration = max(float(np.linalg.norm(samples.accel.std(axis=0))) for samples in recordings)
    evidence = (
        "The rig moves but does not turn ({rates_rad_s[0]:.3f} rad/s at most), so the "
        "translation is"
        if acceleration > 0.3
        else "The rig stands still ({rates_rad_s[0]:.3f} rad/s at most), so the rotation, the "
        "translation and the time offset are"
    )
    raise failure(
        "weak-motion",
        evidence + " undetermined in every direction. Turn it briskly about all three axes, and "
        "move it along them." + advice,
        rates_rad_s=excitation.spread,
        acceleration_m_s2=acceleration,
    )
