"""No part of an input is dropped in silence, and no accident loses or mixes results."""

import csv
import io
import json
import os
import shutil
import signal
import subprocess
import sys
import time

import cv2
import numpy as np
import pytest
import yaml

from gtcalib import InputError, Options, read_imu_calibration, read_target
from gtcalib.fleet import running
from gtcalib.fleet.devices import Device, find_devices
from gtcalib.fleet.tables import _text
from gtcalib.jobs.inputs import load_job
from gtcalib.output import saving
from gtcalib.recording.euroc.folder import Folder
from gtcalib.recording.pixels import decode_compressed
from gtcalib.rig.prior import read_prior
from tests.helpers import flags


@pytest.fixture(scope="module")
def stored(corner_folder, tmp_path_factory):
    from gtcalib.cli.main import main

    folder = tmp_path_factory.mktemp("stored")
    assert main(list(map(str, ["calibrate", *flags(corner_folder), "--output-dir", folder]))) == 0
    return folder


@pytest.fixture
def export(run, stored, tmp_path):
    """With a result that `change` has edited: the status, the output, and all files' text."""

    def export(consumer, *more, change=lambda result: None, **options):
        result = json.loads((stored / "recording-result.json").read_text())
        result["options"] |= options
        change(result)
        (tmp_path / "r.json").write_text(json.dumps(result))
        out = tmp_path / "out"
        status, output = run(
            "export", tmp_path / "r.json", "--format", consumer, "--output-dir", out, *more
        )
        return status, output, "".join(p.read_text() for p in out.rglob("*") if p.is_file())

    return export


@pytest.mark.parametrize("consumer", ["openvins", "vins-fusion", "orb-slam3", "basalt", "euroc"])
@pytest.mark.parametrize(
    ("options", "word"),
    [
        ({"gyro_scale": [2, 2, -2]}, "--gyro-scale"),
        ({"swap_gyro_accel": True}, "--swap-gyro-accel"),
        ({"accel_axes": "yxz"}, "--accel-axes"),
        ({"clock_drift_ppm": 80}, "--clock-drift"),
        ({"smooth_stamps": True}, "--smooth-stamps"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_export_names_each_repair(export, consumer, options, word):
    status, output, files = export(consumer, **options)
    assert status == 0 and word in output and word in files.replace("\n# ", "")


def test_scales_and_gravity_are_carried(export, tmp_path):
    export("openvins", gyro_scale=[2, 2, -2], accel_scale=[4, 4, 4])
    imu = read_imu_calibration(tmp_path / "out/kalibr_imu_chain.yaml")
    np.testing.assert_allclose([np.diag(imu.M_g), np.diag(imu.M_a)], [(0.5, 0.5, -0.5), [0.25] * 3])
    export("vins-fusion", gravity_norm=9.79, smooth_stamps=True)
    config = cv2.FileStorage(str(tmp_path / "out/config.yaml"), cv2.FILE_STORAGE_READ)
    assert config.getNode("g_norm").real() == 9.79


def test_an_export_that_would_be_wrong_is_refused(export):
    assert export("vins-fusion", synchronize=True)[::2] == (2, "")
    status, output, _ = export("orb-slam3", "--cameras", 1, 0)
    assert status == 2 and "--cameras 0 1" in output
    status, output, _ = export(
        "vins-fusion", change=lambda r: r["cameras"][1].update(resolution=[700, 480])
    )
    assert status == 2 and "--cameras 0" in output
    assert export("vins-fusion", "--restamped", synchronize=True)[0] == 0


def test_a_compressed_topic_is_exported_raw(export):
    _, output, files = export(
        "vins-fusion", change=lambda r: r["cameras"][0].update(rostopic="/a/compressed")
    )
    assert 'image0_topic: "/a"' in files and "republish" in output


def read_imu_table(folder, text):
    (folder / "imu0.csv").write_text(text)
    return Folder(folder).read([], [""]).imus[0]


def test_header_stamps_in_two_columns_win_over_receive_times(tmp_path):
    names = [f"{s}.{a}" for s in ("angular_velocity", "linear_acceleration") for a in "xyz"]
    rows = [f"100.9,{i},100,{5e6 * i},imu,1,2,3,4,5,6" for i in range(4)]
    heading = ",".join(["Time,header.seq,header.stamp.secs,header.stamp.nsecs,frame", *names])
    stream = read_imu_table(tmp_path, "\n".join([heading, *rows]))
    assert stream.stamp_ns.tolist() == [10**11 + 5_000_000 * i for i in range(4)]


def test_headings_are_never_ignored(tmp_path, caplog):
    rows = "".join(f"\n{10**18 + 5_000_000 * i},1,2,3,4,5,6" for i in range(4))
    stream = read_imu_table(tmp_path, "t,Y_acc,X_acc,Z_acc,Z_gyro,X_gyro,Y_gyro" + rows)
    assert [*stream.gyro[0], *stream.accel[0]] == [5, 6, 4, 2, 1, 3] and not caplog.text
    read_imu_table(tmp_path, "t,p,q,r,d,e,f" + rows)
    assert "'p' as wx" in caplog.text
    for heading in ("t,dreh_z,dreh_y,dreh_x,k_z,k_y,k_x", "t,Acc1,Acc2,Acc3,Gyr1,Gyr2,Gyr3"):
        with pytest.raises(InputError, match="cannot tell"):
            read_imu_table(tmp_path, heading + rows)


def test_keys_are_used_or_named(corner_folder, tmp_path, caplog):
    def saved(content):
        (tmp_path / "file.yaml").write_text(yaml.safe_dump(content))
        return tmp_path / "file.yaml"

    target, imu = (
        yaml.safe_load((corner_folder / f"{n}.yaml").read_text()) for n in ("target", "imu")
    )
    assert read_target(saved(target | {"codeOffset": 36})).first_id == 36 and not caplog.text
    read_target(saved(target | {"tagStartID": 36}))
    assert "misspelling of tagStartId" in caplog.text
    sigma = {"rotation_deg": 1, "translation_m": 0.01, "timeshift": 0.002}
    read_prior(saved({"cam0": {"T_cam_imu": np.eye(4).tolist(), "sigma": sigma}}), 1)
    assert "sigma.timeshift is not read. Is it a misspelling of timeshift_s" in caplog.text

    bag = shutil.copytree(corner_folder / "recording", tmp_path / "bag")
    two = saved({"imu0": imu, "imu1": imu | {"rostopic": "/imu1"}})
    rig = corner_folder / "camchain.yaml", two, corner_folder / "target.yaml", Options(), None
    assert len(load_job(bag, *rig).imus) == 1 and "imu1 is not used" in caplog.text
    shutil.copytree(bag / "mav0/imu0", bag / "mav0/imu1", ignore=shutil.ignore_patterns("*.txt"))
    assert len(load_job(bag, *rig).imus) == 2


def test_a_huge_tiff_is_refused_from_its_header(monkeypatch):
    from PIL import Image

    Image.new("1", (12_000, 12_000)).save(file := io.BytesIO(), "TIFF", compression="group4")
    monkeypatch.delattr(cv2, "imdecode")
    with pytest.raises(InputError, match="12000 x 12000"):
        decode_compressed(np.frombuffer(file.getvalue(), np.uint8))


def test_every_entry_of_a_fleet_is_a_device(tmp_path):
    for name in ("a.bag", "b.bag.active", "c.BAG", "d.mcap.zstd", "notes.txt", "imu.yaml"):
        (tmp_path / name).touch()
    names = [device.name for device in find_devices(tmp_path, {}, tmp_path / "out")]
    assert names == ["a", "b.bag.active", "c", "d"]


def test_a_name_is_text_wherever_a_spreadsheet_splits_it():
    for delimiter in ",;\t":
        (cells,) = csv.reader([_text("a;=1+1\t@b")], delimiter=delimiter)
        assert not [cell for cell in cells if cell[0] in "=@"]


def test_a_job_that_kills_its_worker_spares_the_others(tmp_path, monkeypatch):
    def job(device, *_):
        if device.name == "deadly":
            os.kill(os.getpid(), signal.SIGKILL)
        return running.Outcome(device.name, "good")

    monkeypatch.setattr(running, "run_device", job)
    devices = [Device(name, tmp_path, {}) for name in ("a", "deadly", "b", "c")]
    with running.connect(None, 1) as client:
        outcomes = {
            o.device: o.verdict for o in running.run_fleet(client, devices, Options(), tmp_path)
        }
        assert outcomes == {"a": "good", "b": "good", "c": "good", "deadly": "error"}
        client.cluster.scale(0)
        while client.nthreads():
            time.sleep(0.05)
        monkeypatch.setattr(running, "NO_WORKER_S", 1.5)
        with pytest.raises(InputError, match="no worker"):
            list(running.run_fleet(client, devices[:1], Options(), tmp_path))


def test_new_results_never_stand_beside_an_old_report(
    run, corner_folder, stored, tmp_path, monkeypatch
):
    def full(*_):
        raise InputError("no space left")

    folder = shutil.copytree(stored, tmp_path / "out")
    monkeypatch.setattr(saving, "report_html", full)
    assert run("calibrate", *flags(corner_folder), "--output-dir", folder)[0] == 2
    assert not list(folder.glob("*.html")) and list(folder.glob("*.html.earlier"))


def command(*arguments):
    return [sys.executable, "-m", "gtcalib", *map(str, arguments)]


def test_a_closed_pipe_and_a_narrow_console_lose_nothing(corner_folder, tmp_path):
    folder, (reader, writer) = tmp_path / "größe", os.pipe()
    os.close(reader)
    arguments = command("calibrate", *flags(corner_folder), "--output-dir", folder, "--verbose")
    assert subprocess.run(arguments, stdout=writer, stderr=writer, check=False).returncode == 0
    result = folder / "recording-result.json"
    arguments = command("export", result, "--format", "euroc", "--output-dir", folder)
    narrow = os.environ | {"PYTHONIOENCODING": "ascii"}
    assert (
        b"gr\\xf6" in subprocess.run(arguments, env=narrow, capture_output=True, check=True).stdout
    )


def test_ctrl_c_stops_quietly_and_keeps_the_earlier_result(corner_folder, stored, tmp_path):
    folder = shutil.copytree(stored, tmp_path / "out")
    arguments = command("calibrate", *flags(corner_folder), "--output-dir", folder, "--verbose")
    process = subprocess.Popen(
        arguments,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    process.stderr.readline()  # The slow imports come next.
    process.send_signal(signal.SIGINT)
    assert b"Traceback" not in process.communicate()[1] and process.returncode == 130
    assert {p.name: p.read_bytes() for p in folder.iterdir()} == {
        p.name: p.read_bytes() for p in stored.iterdir()
    }


def test_a_missing_opencv_names_the_command_that_mends_it(corner_folder, tmp_path):
    code = "import sys; sys.modules['cv2'] = None; from gtcalib.cli.main import run; run()"
    arguments = ["calibrate", *map(str, flags(corner_folder)), "--output-dir", tmp_path]
    done = subprocess.run(
        [sys.executable, "-c", code, *arguments], capture_output=True, check=False
    )
    assert done.returncode == 2 and b"--force-reinstall" in done.stderr


def test_kalibrs_own_example_of_a_board(run, tmp_path):
    example = "--type", "apriltag", "--nx", 6, "--ny", 6, "--tsize", 0.08, "--tspace", 0.3
    assert run("target", *example, "--output-dir", tmp_path)[0] == 0
    assert read_target(tmp_path / "target.yaml").tag_size_m == 0.08


def test_found_lenses_have_their_overlaps(run, corner_folder, tmp_path):
    files = "--bag", corner_folder / "recording", "--target", corner_folder / "target.yaml"
    assert run("calibrate", *files, "--models", "pinhole-radtan", "--output-dir", tmp_path)[0] == 0
    chain = yaml.safe_load((tmp_path / "recording-camchain-imucam.yaml").read_text())
    assert [camera["cam_overlaps"] for camera in chain.values()] == [[1], [0]]
