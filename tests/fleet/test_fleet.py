import csv
import json
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from gtcalib.fleet.running import RECORD, connect
from gtcalib.simulation.saving import save_simulation
from gtcalib.simulation.scenario import Scenario
from tests.browser import open_page
from tests.helpers import simulate

ODD_NAME = "=SUM(1) <b>&"


@pytest.fixture
def devices(tmp_path):
    """Eight working devices, of which d3 has a camera 6 mm out of place, and a broken one."""
    for seed in range(8):
        extrinsics = np.array(Scenario().T_cam_imu)
        extrinsics[1, 0, 3] += 0.006 * (seed == 3)
        simulation = simulate(
            seed=seed, duration_s=15, camera_rate_hz=10, T_cam_imu=tuple(extrinsics)
        )
        save_simulation(
            simulation, tmp_path / "devices" / (f"d{seed}" if seed else ODD_NAME), "corners"
        )
    shutil.copytree(tmp_path / "devices/d1", tmp_path / "devices/broken")
    (tmp_path / "devices/broken/recording/mav0/imu0/data.csv").write_text("")
    (tmp_path / "limits.yaml").write_text(
        "reference: devices/d1/truth.yaml\ntranslation_m: 0.003\nrotation_deg: 0.2\n"
    )
    return tmp_path / "devices"


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return value


@pytest.fixture
def cluster(tmp_path):
    """A scheduler's address, and its two workers."""
    processes, file = [], tmp_path / "scheduler.json"

    def start(*arguments):
        local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
        processes.append(
            subprocess.Popen(
                [sys.executable, "-m", "dask", *arguments, *local],
                cwd=tmp_path,
                stderr=subprocess.DEVNULL,
            )
        )

    try:
        start("scheduler", "--port", "0", "--scheduler-file", file)
        wait_for(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        address = json.loads(file.read_text())["address"]
        for _ in range(2):
            start("worker", address, "--nthreads", "1", "--no-nanny")
        with connect(address, 0) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def rows_of(output):
    with (output / "fleet.csv").open(encoding="utf-8", newline="") as file:
        return {row["device"]: row for row in csv.DictReader(file)}


def test_a_real_cluster_that_loses_a_worker(run, devices, cluster, tmp_path):
    (address, workers), output = cluster, tmp_path / "out"
    command = (
        "fleet",
        devices,
        "--output-dir",
        output,
        "--scheduler",
        address,
        "--tolerances",
        tmp_path / "limits.yaml",
    )

    def kill_one():
        wait_for(lambda: list(output.glob(f"*/{RECORD}")))
        workers[0].kill()
        return len(list(output.glob(f"*/{RECORD}")))

    with ThreadPoolExecutor() as pool:
        done_by_then = pool.submit(kill_one)
        status, text = run(*command)
    assert done_by_then.result() < 8
    assert status == 1 and "7 of 9 devices pass, and 1 stand out" in text, text
    rows = rows_of(output)
    assert (rows["broken"]["verdict"], rows["broken"]["result"]) == (
        "error",
        "fail",
    ) and "data.csv" in rows["broken"]["findings"]
    assert [rows["d3"][key] for key in ("verdict", "result", "stands_out")] == [
        "good",
        "fail",
        "cam1 translation",
    ]
    assert float(rows["d3"]["translation_mm"]) == pytest.approx(6, abs=1)
    assert rows[f"'{ODD_NAME}"]["result"] == "pass"
    page = open_page(output / "fleet.html", tmp_path)
    assert ODD_NAME in page["text"] and len(page["charts"]) == 4 and page["requests"] == 0

    def times():
        return {
            path.parent.name: path.stat().st_mtime_ns for path in output.glob("*/*-result.json")
        }

    before = times()
    assert len(before) == 8
    (output / "d1/recording-camchain-imucam.yaml").unlink()
    with (devices / "d2/imu.yaml").open("a") as file:
        file.write("# changed\n")
    (devices / "d4/recording/mav0/imu0/data.csv").touch()
    assert "5 were unchanged" in run(*command)[1]
    assert {name for name, stamp in times().items() if stamp != before[name]} == {"d1", "d2", "d4"}
    assert rows_of(output) == rows


def test_a_manifest_on_the_local_cluster(run, corner_folder, tmp_path):
    manifest = tmp_path / "line.csv"
    manifest.write_text(
        "\ufeffLine "
        f"4\r\nDevice;Bag\r\n007;{corner_folder / 'recording'}\r\n\r\nlost;nowhere.bag\r\n"
    )
    files = [
        part
        for key, name in (("cams", "camchain"), ("imu", "imu"), ("target", "target"))
        for part in (f"--{key}", corner_folder / f"{name}.yaml")
    ]
    assert run("fleet", manifest, *files, "--workers", 1, "--output-dir", tmp_path / "out")[0] == 1
    assert {name: row["result"] for name, row in rows_of(tmp_path / "out").items()} == {
        "007": "pass",
        "lost": "fail",
    }


def test_the_local_cluster_listens_on_loopback_only():
    import psutil

    with connect(None, 1):
        processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
        listening = {
            link.laddr.ip
            for p in processes
            for link in p.net_connections()
            if link.status == "LISTEN"
        }
    assert listening == {"127.0.0.1"}


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        ("name\nx\n", "must name the columns"),
        ("device,bag\n../x,a.bag\n", "cannot name a folder"),
        ("bag\na.bag\nb/a.bag\n", "repeated"),
        ("bag\n", "no recordings"),
        ("device,bag\nZoë,a.bag\n", "UTF-8"),
    ],
)
def test_a_bad_manifest(run, tmp_path, text, phrase):
    (tmp_path / "line.csv").write_text(text, encoding="cp1252")
    status, output = run("fleet", tmp_path / "line.csv", "--output-dir", tmp_path / "out")
    assert status == 2 and phrase in output and "line.csv" in output
