"""Corrections to an IMU's units and axes, and the command-line flags that apply them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gtcalib_factors import ImuSamples
from gtcalib_factors.arrays import Floats

from ..findings import Finding, make_finding
from ..hypotheses import Hypothesis, Remedy
from ..options import Options
from ..recording.streams import Streams


def _matrix(axes: str, scales: tuple[float, float, float]) -> Floats:
    return np.diag(scales) @ np.eye(3)[["xyz".index(axis) for axis in axes]]


def _number(value: float) -> str:
    """Format without an exponent, since argparse would read a number like -1e-3 as a flag."""
    return np.format_float_positional(value, 7, fractional=False, trim="-")


@dataclass(frozen=True, eq=False)
class Remap:
    """For each sensor, a matrix that reorders and scales its readings."""

    gyro: Floats = field(default_factory=lambda: np.eye(3))
    accel: Floats = field(default_factory=lambda: np.eye(3))

    @classmethod
    def of(cls, options: Options) -> "Remap":
        return cls(
            _matrix(options.gyro_axes, options.gyro_scale),
            _matrix(options.accel_axes, options.accel_scale),
        )

    def after(self, earlier: "Remap") -> "Remap":
        return Remap(self.gyro @ earlier.gyro, self.accel @ earlier.accel)

    def applied(self, samples: ImuSamples) -> ImuSamples:
        return samples.with_readings(samples.gyro @ self.gyro.T, samples.accel @ self.accel.T)

    def as_options(self) -> dict[str, Any]:
        """Return the fields of `Options` from which `of` makes this remapping."""
        fields: dict[str, Any] = {}
        for sensor, matrix in (("gyro", self.gyro), ("accel", self.accel)):
            fields[f"{sensor}_axes"] = "".join("xyz"[i] for i in np.abs(matrix).argmax(axis=1))
            fields[f"{sensor}_scale"] = tuple(matrix.sum(axis=1).tolist())
        return fields

    def flags(self, given: "Remap") -> list[str]:
        """Return the flags that apply this remapping on top of the `given` one.

        They hold the combined remapping, because a repeated flag replaces the earlier one.
        """
        words, total = [], self.after(given)
        for sensor, *pair in (
            ("gyro", total.gyro, given.gyro),
            ("accel", total.accel, given.accel),
        ):
            order, order_before = (np.abs(matrix).argmax(axis=1) for matrix in pair)
            scales, scales_before = (matrix.sum(axis=1) for matrix in pair)
            if (order != order_before).any():
                words += [f"--{sensor}-axes", "".join("xyz"[axis] for axis in order)]
            if (scales != scales_before).any():
                uniform = not np.ptp(scales) and scales[0] != -1  # Signs are shown for each axis.
                words += [f"--{sensor}-scale", *map(_number, scales[: 1 if uniform else 3])]
        return words


@dataclass(frozen=True)
class ReadingsFault:
    """An error in an IMU's units or axes, and the remapping that corrects it.

    `template` and `values` give the evidence in whole sentences, as for `make_finding`. This is not
    a finding yet, because the flags that fix it depend on those that the user has already given.
    """

    code: str
    template: str
    values: Mapping[str, Any]
    remap: Remap

    def then(self, later: "ReadingsFault") -> "ReadingsFault":
        """Combine this fault with one that appeared after this one was corrected.

        The two may use the same names, so the later one's values go into the list `further`.
        """
        further = self.values.get("further", [])
        nested = re.sub(r"{(\w+)", rf"{{further[{len(further)}][\1]", later.template)
        return ReadingsFault(
            self.code,
            f"{self.template} {nested[0].upper()}{nested[1:]}",
            {**self.values, "further": [*further, later.values]},
            later.remap.after(self.remap),
        )

    def finding(self, name: str, given: Remap | None) -> Finding:
        """`given` is the user's remapping, or None for a further IMU, which has no flags."""
        fix = self.remap.flags(given) if given else []
        advice = " Correct the driver, or pass {fix}." if fix else " Correct the driver."
        template = "{source}: " + self.template + advice
        return make_finding(self.code, "error", template, fix, source=name, **self.values)

    def hypothesis(self, name: str, imu: int, options: Options) -> Hypothesis:
        """Propose this fault of that IMU, whose readings the `options` have already remapped."""
        given = None if imu else Remap.of(options)

        def corrected(streams: Streams) -> Streams:
            imus, remap = list(streams.imus), self.remap
            gyro, accel = imus[imu].gyro @ remap.gyro.T, imus[imu].accel @ remap.accel.T
            imus[imu] = replace(imus[imu], gyro=gyro, accel=accel)
            return replace(streams, imus=tuple(imus))

        changed = self.remap.after(given).as_options() if given else {}
        sensors = [
            key for key in ("gyro", "accel") if (getattr(self.remap, key) != np.eye(3)).any()
        ]
        names = " and ".join({"gyro": "gyroscope", "accel": "accelerometer"}[s] for s in sensors)
        summary = f"wrong {self.code.removeprefix('imu-')} of imu{imu}'s {names}"
        return Hypothesis(
            self.finding(name, given), summary, Remedy(options=changed, streams=corrected)
        )
