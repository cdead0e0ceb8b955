"""One device's job, and many of them on a cluster."""

import json
import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

from gtcalib_factors.layout import layout

from ..errors import CalibrationError, InputError
from ..files import write_files
from ..options import Options
from ..output import names
from ..recording.source import output_place
from .devices import Device

RECORD = "fleet-record.json"
# As records store them. The sigmas are in deg (3), mm (3) and ms.
CAMERA_NUMBERS = layout(T_cam_imu=16, timeshift_s=1, sigmas=7, error_px=1)
# Trimming the heap after each large array makes a job a third slower, and the profiler's history
# grows with each job.
_LOCAL_CONFIG = {
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.gil.enabled": False,
}


@dataclass(frozen=True)
class Outcome:
    """`verdict` is a calibration's, or `error` if there was none to give."""

    device: str
    verdict: str
    message: str = ""
    cameras: Sequence[Sequence[float]] = ()  # Each as CAMERA_NUMBERS.
    report: str = ""  # Relative to the output folder.
    reused: bool = False


def _calibrate(device: Device, options: Options, directory: Path) -> Outcome:
    from ..jobs.imu_camera import calibrate_imu_camera

    files, report = device.files, f"{device.name}/{output_place(device.bag)[1]}{names.REPORT}"
    try:
        if files["target"] is None:
            raise InputError(f"{device.bag}: has no target.yaml. Give one with --target.")
        result = calibrate_imu_camera(
            device.bag,
            None if options.models else files["cams"],
            files["imu"],
            files["target"],
            options,
            prior=files["prior"],
            output_dir=directory,
        )
    except InputError as error:
        return Outcome(device.name, "error", str(error))
    except CalibrationError as error:
        return Outcome(device.name, "failed", str(error), report=report)
    cameras = [
        [
            *c.T_cam_imu.ravel(),
            c.timeshift_cam_imu,
            *c.sigma.rotation_deg,
            *1e3 * c.sigma.translation_m,
            1e3 * c.sigma.timeshift_s,
            c.reprojection_mean_px,
        ]
        for c in result.cameras
    ]
    message = " ".join(f"[{f.code}] {f.message}" for f in result.findings if f.severity != "info")
    return Outcome(
        device.name, result.verdict, message, [list(map(float, c)) for c in cameras], report
    )


def _recorded(directory: Path, fingerprint: str) -> Outcome | None:
    try:
        record = json.loads((directory / RECORD).read_text(encoding="utf-8"))
        if record["fingerprint"] == fingerprint and all(
            (directory / f).is_file() for f in record["files"]
        ):
            return Outcome(**record["outcome"] | {"reused": True})
    except (OSError, ValueError, KeyError, TypeError):
        pass
    return None


def run_device(device: Device, options: Options, output: Path) -> Outcome:
    """Calibrate, unless the outputs are there and current. The record is written last."""
    directory, fingerprint = output / device.name, device.fingerprint(options)
    if earlier := _recorded(directory, fingerprint):
        return earlier
    (directory / RECORD).unlink(missing_ok=True)
    outcome = _calibrate(device, options, directory)
    # That may have been the disk's fault, and is quick to try again.
    if outcome.verdict != "error":
        files = [path.name for path in directory.iterdir() if path.name.endswith(names.ALL)]
        record = {
            "format_version": 1,
            "fingerprint": fingerprint,
            "files": files,
            "outcome": asdict(outcome),
        }
        write_files(directory, {RECORD: json.dumps(record)})
    return outcome


@contextmanager
def connect(scheduler: str | None, workers: int) -> Iterator[Any]:
    """A client of that scheduler, or of a local cluster that listens on loopback only."""
    try:
        import dask
        from distributed import Client, LocalCluster
    except ImportError:
        raise InputError(
            "gtcalib fleet needs Dask. Install the extra: pip install '.[fleet]'"
        ) from None
    with ExitStack() as stack:
        cluster: Any = scheduler
        if scheduler is None:
            # The last stage imports the others, so the kernels compile once, not in each worker.
            from ..jobs import diagnosing  # noqa: F401

            stack.enter_context(dask.config.set(_LOCAL_CONFIG))
            cluster = stack.enter_context(
                LocalCluster(
                    n_workers=workers,
                    threads_per_worker=1,
                    host="127.0.0.1",
                    dashboard_address="127.0.0.1:0",
                    scheduler_kwargs={"dashboard": False},
                    memory_limit=0,
                    silence_logs=logging.ERROR,
                )
            )
        try:
            client = Client(cluster, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"{scheduler}: no Dask scheduler answers there ({error}). Check the address."
            ) from None
        yield stack.enter_context(client)


def run_fleet(
    client: Any, devices: Sequence[Device], options: Options, output: Path
) -> Iterator[Outcome]:
    """In the order in which they finish. Only a few tasks wait at a time, so memory stays flat."""
    from distributed import as_completed

    options, waiting, running = replace(options, threads=1), iter(devices), dict[Any, Device]()
    finished = as_completed(loop=client.loop)

    def top_up() -> None:
        room = 3 * max(sum(client.nthreads().values()), 1) - len(running)
        for device in islice(waiting, max(room, 0)):
            future = client.submit(run_device, device, options, output, pure=False)
            running[future] = device
            finished.add(future)

    top_up()
    for future in finished:
        device = running.pop(future)
        try:
            outcome = future.result()
        except Exception as error:  # It killed its workers, or met a bug. The others go on.
            outcome = Outcome(device.name, "error", f"{device.bag}: the job died: {error!r:.300}")
        future.release()
        top_up()
        yield outcome
