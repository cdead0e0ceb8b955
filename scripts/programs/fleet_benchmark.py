"""`gtcalib fleet` against the same jobs in a plain pool of processes."""

import multiprocessing
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import psutil

from gtcalib import Options, calibrate_imu_camera
from gtcalib.fleet.running import RECORD
from gtcalib.simulation.saving import save_simulation
from gtcalib.simulation.scenario import Conditions, Scenario
from gtcalib.simulation.sensors import Simulation
from gtcalib_factors.workers import thread_count

from . import common

DEVICES = 200


def _simulate(folder: Path) -> None:
    save_simulation(
        Simulation(Scenario(conditions=Conditions(seed=int(folder.name)))), folder, "corners"
    )


def _bare_job(folder: Path) -> None:
    output = folder.parents[1] / "bare" / folder.name
    calibrate_imu_camera(
        folder / "recording", *common.rig_files(folder), Options(threads=1), output_dir=output
    )


def _pool_s(job: Callable[[Path], None], folders: list[Path]) -> float:
    start = time.perf_counter()
    with multiprocessing.get_context("spawn").Pool(thread_count(None)) as pool:
        pool.map(job, folders, 1)
    return time.perf_counter() - start


def _fleet_s(work: Path) -> tuple[float, list[tuple[int, float]]]:
    """The whole command's time, and each second the devices done and all its processes' MB."""
    output, samples, start = work / "fleet", [], time.perf_counter()
    command = [
        sys.executable,
        "-m",
        "gtcalib",
        "fleet",
        str(work / "devices"),
        "--output-dir",
        str(output),
    ]
    with psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while True:
            try:
                process.wait(1)
                break
            except psutil.TimeoutExpired:
                try:
                    memory = sum(p.memory_info().rss for p in (process, *process.children(True)))
                except psutil.NoSuchProcess:
                    continue
                samples.append((len(list(output.glob(f"*/{RECORD}"))), memory / 1e6))
    seconds = time.perf_counter() - start
    if len(list(output.glob(f"*/{RECORD}"))) != DEVICES:
        raise SystemExit("The fleet did not finish.")
    shutil.rmtree(output)
    return seconds, samples


def fleet(_: int) -> None:
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # For the bare jobs, as the command sets it.
    with tempfile.TemporaryDirectory() as work:
        folders = [Path(work, "devices", str(seed)) for seed in range(DEVICES)]
        _pool_s(_simulate, folders)
        before_s = _pool_s(_bare_job, folders)
        fleet_s, samples = _fleet_s(Path(work))
        shutil.rmtree(Path(work, "bare"))
        bare_s = (before_s + _pool_s(_bare_job, folders)) / 2
    cores, (done, memory_mb) = thread_count(None), np.transpose(samples)
    quarters = [memory_mb[done * 4 // DEVICES == quarter].max() for quarter in range(4)]
    print(
        f"\n{DEVICES} simulated devices on {cores} cores: bare {bare_s:.1f} s, fleet "
        f"{fleet_s:.1f} s"
    )
    print(
        f"throughput: {bare_s / fleet_s:.0%} of bare; {cores * fleet_s / DEVICES:.2f} "
        "core-seconds a device"
    )
    print("peak memory in each quarter of the run:", ", ".join(f"{mb:.0f} MB" for mb in quarters))
