"""The conditions under which a stored result was calibrated, as far as an export needs them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .document import Section
from .migration import finding_values

USUAL_GRAVITY = 9.81
_UNSCALED = (1.0, 1.0, 1.0)


@dataclass(frozen=True, kw_only=True)
class CalibrationConditions:
    """The gravity, repairs and assumptions that a calibration depends on.

    A program that uses the calibration must apply the same, or its user must be told of them.
    """

    gravity_norm: float = USUAL_GRAVITY
    gyro_scale: tuple[float, ...] = _UNSCALED
    accel_scale: tuple[float, ...] = _UNSCALED
    reordering: tuple[str, ...] = ()  # The flags that reordered the IMU's columns.
    clock_drift_ppm: float = 0.0
    smooth_stamps: bool = False
    synchronized: bool = False
    random_walks_assumed: bool = False
    has_warnings: bool = False

    @property
    def imu_repairs(self) -> str:
        """The flags that repaired the IMU's readings, as they are typed on the command line."""
        scales = {"--gyro-scale": self.gyro_scale, "--accel-scale": self.accel_scale}
        scaling = (
            " ".join([flag, *(f"{factor:.7g}" for factor in scale)])
            for flag, scale in scales.items()
            if scale != _UNSCALED
        )
        return " ".join([*self.reordering, *scaling])

    def caveats(self) -> Iterator[str]:
        """Yield the notes that an export carries in every format."""
        if self.has_warnings:
            yield "Its verdict is `warning`. Read its findings before you rely on it."
        if self.random_walks_assumed:
            yield "The random walks were assumed, not measured. `gtcalib allan` measures them."
        if self.clock_drift_ppm:
            yield (
                f"It was calibrated with --clock-drift {self.clock_drift_ppm:g}, so the time "
                "offset holds only at that recording's start. Drive both sensors from one clock, "
                "or have the odometry estimate the offset."
            )
        if self.smooth_stamps:
            yield (
                "It was calibrated with --smooth-stamps, so the time offset holds only on average. "
                "Space the images' stamps evenly for the odometry too."
            )
        if self.synchronized:
            yield (
                "It was calibrated with --perform-synchronization, so the time offset holds only "
                "for stamps that are mapped onto the receiver's clock."
            )


def _random_walks_assumed(result: Section) -> bool:
    findings = result.content.get("findings") or []
    if not isinstance(findings, list):
        raise result.error("findings must be a list. Calibrate again")
    return any(
        "assumed_random_walks" in finding_values(Section(f"{result.place}: findings[{i}]", entry))
        for i, entry in enumerate(findings)
    )


def conditions_in(result: Section) -> CalibrationConditions:
    """Read the conditions from a result's JSON."""
    options = Section(f"{result.place}: options", result.content.get("options") or {})
    gravity = options.number("gravity_norm") if "gravity_norm" in options else USUAL_GRAVITY
    if "gravity_norm" not in options and "gravity" in result:  # The norm was estimated.
        gravity = float(np.linalg.norm(result.numbers("gravity", 3)))
    swapped, smooth, synchronized = (
        key in options and options.switch(key)
        for key in ("swap_gyro_accel", "smooth_stamps", "synchronize")
    )
    orders = {sensor: options.text(f"{sensor}_axes", "xyz") for sensor in ("gyro", "accel")}
    gyro, accel = (
        options.numbers(key, 3) if key in options else _UNSCALED
        for key in ("gyro_scale", "accel_scale")
    )
    if 0 in (*gyro, *accel):
        raise options.error("a scale is 0. Calibrate again")
    return CalibrationConditions(
        gravity_norm=gravity,
        gyro_scale=gyro,
        accel_scale=accel,
        reordering=(
            *["--swap-gyro-accel"] * swapped,
            *(f"--{sensor}-axes {order}" for sensor, order in orders.items() if order != "xyz"),
        ),
        clock_drift_ppm=options.number("clock_drift_ppm") if "clock_drift_ppm" in options else 0.0,
        smooth_stamps=smooth,
        synchronized=synchronized,
        random_walks_assumed=_random_walks_assumed(result),
        has_warnings=result.content.get("verdict") == "warning",
    )
