"""Findings for an IMU and a camera whose clocks count from different origins."""

from ..findings import Finding, make_finding
from ..recording.streams import ImuStream

_LARGEST_DELAY_S = 2.0  # A larger time offset is not a delay between sensors on one clock.


def video_origin(imu: ImuStream, lag_s: float) -> Finding:
    """Say when a video starts on the IMU's clock. It counts from zero, so any offset is normal."""
    start_s = lag_s - imu.stamp_ns.min() / 1e9
    return make_finding(
        "clock-origin",
        "info",
        "The video starts {apart_s:.4f} s "
        + ("before" if start_s < 0 else "after")
        + " the IMU's first sample. A video counts from zero, so the time offset is for this "
        "recording only.",
        start_s=start_s,
        apart_s=abs(start_s),
    )


def check_origin(name: str, lag_s: float) -> list[Finding]:
    """Warn if the time offset is so large that the two clocks must have different origins."""
    if abs(lag_s) < _LARGEST_DELAY_S:
        return []
    finding = make_finding(
        "clock-origin",
        "warning",
        "{source}: its clock is {apart_s:.3f} s "
        + ("ahead of" if lag_s > 0 else "behind")
        + " the camera's, so the two count from different origins. The offset was found by "
        "searching all lags, and holds only until one of them restarts. Stamp both from one clock.",
        source=name,
        timeshift_s=lag_s,
        apart_s=abs(lag_s),
    )
    return [finding]
