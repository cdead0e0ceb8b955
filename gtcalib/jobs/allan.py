"""The job of `gtcalib allan`: measure an IMU's noise in a still recording and write imu.yaml."""

from functools import partial
from pathlib import Path

import numpy as np

from ..checks.still_imu import SHORTEST_S, check_curves, check_still
from ..errors import CalibrationError, failure
from ..files import check_outputs
from ..findings import Finding, verdict_of
from ..options import Options
from ..output import names
from ..output.report.allan import allan_page
from ..output.saving import save_run
from ..recording.source import open_source, output_place
from ..repair.imu_readings import check_units
from ..repair.remapping import Remap
from ..repair.stamps import check_imu_stamps
from ..rig.document import format_document
from ..rig.kalibr import imu_content
from ..rig.values import Imu
from ..uncertainty.allan import AllanFit, fit_allan
from .inputs import imu_topics, select


def measure_noise(
    bag: Path, topic: str, options: Options, directory: Path
) -> tuple[Imu, list[Finding]]:
    """Write the noise model and a report into `directory`. Raises if the verdict is `failed`."""
    source, name = open_source(bag, threads=options.threads), output_place(bag)[1]
    check_outputs(directory, [name + names.IMU, name + names.ALLAN_REPORT], [bag])
    streams = select(source.read([], imu_topics([topic], source, options)), options)
    (stream,) = streams.imus
    findings, fits, imu = list(streams.findings), dict[str, AllanFit](), None
    try:
        samples, of_stamps = check_imu_stamps(stream)
        findings += of_stamps
        if (duration_s := samples.time_s[-1]) < SHORTEST_S:
            raise failure(
                "too-short",
                "{source}: lasts {duration_s:.0f} s. The densities need a minute, and the random "
                "walks 3 hours.",
                source=stream.name,
                duration_s=duration_s,
            )
        if fault := check_units(stream.name, samples, options.gravity_norm):
            raise CalibrationError(fault.finding(stream.name, Remap.of(options)))
        check_still(stream.name, samples, options.from_to_s[0] if options.from_to_s else 0.0)
        if not min(np.ptp(samples.gyro), np.ptp(samples.accel, axis=0).max()):
            raise failure(
                "imu-axes",
                "{source}: one sensor never changes. Record the raw topic, with both.",
                source=stream.name,
            )
        fits = {
            "gyroscope": fit_allan(samples.gyro, samples.period_s),
            "accelerometer": fit_allan(samples.accel, samples.period_s),
        }
        findings += check_curves(stream.name, duration_s, fits)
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
    contents = {names.IMU: format_document(imu_content(imu))} if imu else {}
    draw = partial(allan_page, name, fits, findings)
    save_run(directory / name, contents, (names.IMU,), names.ALLAN_REPORT, draw)
    if imu is None or verdict_of(findings) == "failed":
        raise CalibrationError(*findings)
    return imu, findings
