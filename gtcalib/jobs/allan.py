"""The job of `gtcalib allan`: a still recording into imu.yaml."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from gtcalib_factors import ImuSamples

from ..diagnosis.imu_readings import check_units
from ..diagnosis.stamps import check_imu_stamps
from ..errors import CalibrationError, Finding, failure, unless_failed, verdict_of
from ..estimation.allan import AllanFit, fit_allan
from ..files import check_outputs, write_files
from ..options import Options
from ..output import names
from ..output.allan_page import allan_page
from ..output.saving import write_or_set_aside
from ..recording.source import open_source, output_place
from ..rig.document import format_document
from ..rig.kalibr import imu_content
from ..rig.values import Imu
from .inputs import imu_topics, select

_SHORTEST_S, _ADVISED_S = 60, 3600


def _check_still(name: str, samples: ImuSamples) -> None:
    """A change from one second to the next, far beyond the usual one, is motion."""
    window = max(round(1 / samples.period_s), 1)
    for sensor, readings, least, usual_at_most in (
        ("gyroscope", samples.gyro, 0.005, 0.01),
        ("accelerometer", samples.accel, 0.03, 0.1),
    ):
        means = readings[: len(readings) // window * window].reshape(-1, window, 3).mean(axis=1)
        changes = np.abs(np.diff(means, axis=0)).max(axis=1)
        moved_s = np.flatnonzero(changes > max(least, 8 * min(np.median(changes), usual_at_most)))
        if len(moved_s) or np.median(changes) > usual_at_most:
            edges = np.concatenate([[-4], moved_s, [len(changes) + 2]])
            calm = int(np.argmax(np.diff(edges)))
            start, end = edges[calm] + 4, edges[calm + 1] - 2
            fix = (
                f"Pass --bag-from-to {start} {end}"
                if len(moved_s) and end - start > _SHORTEST_S
                else "Record again"
            )
            raise failure(
                "not-still",
                f"{name}: the {sensor} shows motion in {len(moved_s) or len(changes)} of "
                f"{len(changes)} seconds, with changes of up to {changes.max():.2g}. The IMU must "
                f"lie untouched. {fix}.",
            )


def _check_length(name: str, duration_s: float, fits: dict[str, AllanFit]) -> Iterator[Finding]:
    hidden = [sensor for sensor, fit in fits.items() if fit.walk_is_bound]
    if hidden or duration_s < _ADVISED_S:
        what = (
            f"the {' and the '.join(hidden)} show no random walk yet, so an upper bound is written"
            if hidden
            else "the random walks are rough"
        )
        message = (
            f"{name}: lasts {duration_s / 60:.0f} minutes, and {what}. The densities hold. Record "
            "for 3 hours or more."
        )
        yield Finding("too-short", "warning", message)


def measure_noise(
    bag: Path, topic: str, options: Options, directory: Path
) -> tuple[Imu, list[Finding]]:
    """Raises if the verdict is `failed`."""
    source, name = open_source(bag), output_place(bag)[1]
    check_outputs(directory, [name + names.IMU, name + names.ALLAN_REPORT], [bag])
    (stream,) = select(source.read([], imu_topics([topic], source, bag, options)), options).imus
    findings, fits, imu = list[Finding](), dict[str, AllanFit](), None
    try:
        samples, findings = check_imu_stamps(stream)
        if (duration_s := samples.time_s[-1]) < _SHORTEST_S:
            message = (
                f"{stream.name}: lasts {duration_s:.0f} s. The densities need a minute, and the "
                "random walks 3 hours."
            )
            raise failure("too-short", message)
        findings += unless_failed(check_units(stream.name, samples, options.gravity_norm))
        _check_still(stream.name, samples)
        if not min(np.ptp(samples.gyro), np.ptp(samples.accel, axis=0).max()):
            raise failure(
                "imu-axes",
                f"{stream.name}: one sensor never changes. Record the raw topic, with both.",
            )
        fits = {
            "gyroscope": fit_allan(samples.gyro, samples.period_s),
            "accelerometer": fit_allan(samples.accel, samples.period_s),
        }
        findings += _check_length(stream.name, duration_s, fits)
        imu = Imu(
            **{
                f"{sensor}_noise_density": float(f"{fit.density:.4g}")
                for sensor, fit in fits.items()
            },
            **{
                f"{sensor}_random_walk": float(f"{fit.random_walk:.4g}")
                for sensor, fit in fits.items()
            },
            update_rate=round(1 / samples.period_s, 2),
            rostopic=stream.topic,
            other_keys={},
        )
    except CalibrationError as error:
        findings += error.findings
    write_or_set_aside(
        directory, name, {names.IMU: format_document(imu_content(imu))} if imu else {}, (names.IMU,)
    )
    write_files(directory, {name + names.ALLAN_REPORT: allan_page(name, fits, findings)})
    if imu is None or verdict_of(findings) == "failed":
        raise CalibrationError(*findings)
    return imu, findings
