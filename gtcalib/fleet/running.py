"""Calibrate one device, and run that job for a whole fleet on a Dask cluster."""

import asyncio
import json
import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from itertools import islice
from multiprocessing import resource_tracker
from pathlib import Path
from typing import Any

from gtcalib_factors.layout import layout

from ..errors import CalibrationError, InputError
from ..files import write_files
from ..interrupts import interrupts_deferred, interrupts_raised
from ..jobs.kernels import compile_kernels
from ..options import Options
from ..output import names
from ..recording.source import output_place
from .devices import Device

RECORD = "fleet-record.json"
# The numbers that a record stores for each camera. The sigmas are in deg (3), mm (3) and ms.
CAMERA_NUMBERS = layout(T_cam_imu=16, timeshift_s=1, sigmas=7, error_px=1)
# Trimming the heap after each large array makes a job a third slower, and the profiler's history
# grows with each job.
_LOCAL_CONFIG = {
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.gil.enabled": False,
    # A job that kills its worker fails at once, and the cluster waits for the worker to restart.
    "distributed.scheduler.allowed-failures": 0,
    "distributed.deploy.lost-worker-timeout": "24h",
}
NO_WORKER_S = 90.0  # A worker is back within seconds, if it comes back at all.
_POLL_S = 1.0


@dataclass(frozen=True)
class Outcome:
    """The summary of one device's job. `verdict` is `error` if no calibration could be tried."""

    device: str
    verdict: str
    message: str = ""
    cameras: Sequence[Sequence[float]] = ()  # Each row has the layout CAMERA_NUMBERS.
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
    """Return an earlier run's outcome, if its fingerprint matches and its files still exist."""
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
    """Calibrate a device, unless its outputs exist and are up to date.

    The record is written last, so that an interrupted job is never taken for a finished one.
    """
    directory, fingerprint = output / device.name, device.fingerprint(options)
    if earlier := _recorded(directory, fingerprint):
        return earlier
    (directory / RECORD).unlink(missing_ok=True)
    outcome = _calibrate(device, options, directory)
    # An error gets no record: the disk may have caused it, and it is quick to try again.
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
    """Connect to `scheduler`, or else start a local cluster that listens on loopback only."""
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
            with suppress(InputError):  # If no cache can be written, each worker compiles.
                compile_kernels()
            stack.enter_context(interrupts_raised())  # So that the cluster is closed.
            stack.enter_context(dask.config.set(_LOCAL_CONFIG))
            # The workers must not receive Ctrl-C, or each would print a traceback.
            resource_tracker.ensure_running()  # If started later, it would unblock the signal.
            blocked = stack.enter_context(ExitStack())
            blocked.enter_context(interrupts_deferred(in_children=True))
            cluster = stack.enter_context(
                LocalCluster(
                    n_workers=workers,
                    threads_per_worker=1,
                    host="127.0.0.1",
                    dashboard_address="127.0.0.1:0",
                    scheduler_kwargs={"dashboard": False},
                    memory_limit=0,
                    silence_logs=logging.CRITICAL,
                )
            )
            blocked.close()
        try:
            client = Client(cluster, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"{scheduler}: no Dask scheduler answers there ({error}). Check the address."
            ) from None
        yield stack.enter_context(client)


def _wait_for_any(client: Any, futures: list[Any]) -> set[Any]:
    """Wait for a future to finish, and return all that have. Raise if no worker is left."""
    from distributed import wait

    last_seen = time.monotonic()
    while time.monotonic() - last_seen < NO_WORKER_S:
        try:
            with client.as_current():
                return wait(futures, _POLL_S, "FIRST_COMPLETED").done
        except (TimeoutError, asyncio.TimeoutError):
            last_seen = time.monotonic() if client.nthreads() else last_seen
    raise InputError(
        f"the cluster has had no worker for {NO_WORKER_S:.0f} s. Start workers, or give them more "
        "memory, and run this again: the devices that are finished are kept."
    )


def _run(
    client: Any, devices: Sequence[Device], options: Options, output: Path, alone: bool
) -> Iterator[tuple[Device, Outcome | Exception]]:
    """Yield each job's result. Only a few jobs are submitted at a time, to bound the memory."""
    waiting, running = iter(devices), dict[Any, Device]()
    while True:
        room = 1 if alone else 3 * max(sum(client.nthreads().values()), 1)
        for device in islice(waiting, max(room - len(running), 0)):
            running[client.submit(run_device, device, options, output, pure=False)] = device
        if not running:
            return
        for future in _wait_for_any(client, list(running)):
            try:
                result = future.result()
            except Exception as error:  # It killed its worker, or hit a bug. The others go on.
                result = error
            future.release()
            yield running.pop(future), result


def run_fleet(
    client: Any, devices: Sequence[Device], options: Options, output: Path
) -> Iterator[Outcome]:
    """Calibrate the devices, and yield their outcomes in the order in which they finish.

    A job can die because of another one, for example when memory runs out. So each job that died
    is tried once more, alone.
    """
    options, died = replace(options, threads=1), []
    for device, result in _run(client, devices, options, output, alone=False):
        if isinstance(result, Outcome):
            yield result
        else:
            died.append(device)
    for device, result in _run(client, died, options, output, alone=True):
        if isinstance(result, Exception):
            reason = (
                f"the job died, also when it ran alone, as when memory runs out: {result!r:.200}"
            )
            result = Outcome(device.name, "error", f"{device.bag}: {reason}")
        yield result
