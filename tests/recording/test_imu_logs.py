"""One IMU, as each kind of log holds it."""

import shutil

import numpy as np
import pytest

from gtcalib import InputError
from gtcalib.recording.imu_logs import telemetry
from gtcalib.recording.imu_logs.reading import read_log
from gtcalib.recording.source import open_source
from scripts.programs.videos import write_video

G = 9.80665
STAMP_NS = 1_760_000_000_000_000_000 + 5_000_000 * np.arange(50)
GYRO, ACCEL = np.random.default_rng(0).normal(size=(2, 50, 3)) + [[[0, 0, 0]], [[0, 0, G]]]


def table(path, header, stamps, values):
    rows = (
        ",".join(map(repr, [s, *row]))
        for s, row in zip(stamps.tolist(), values.tolist(), strict=True)
    )
    path.parent.mkdir(exist_ok=True)
    path.write_text("\n".join([header, *rows, ""]))
    return path


def assert_same(imu, start_ns=STAMP_NS[0]):
    np.testing.assert_allclose(imu.stamp_ns - start_ns, STAMP_NS - STAMP_NS[0], atol=1)
    np.testing.assert_allclose([imu.gyro, imu.accel], [GYRO, ACCEL], atol=1e-9)


def test_one_csv_with_units_in_its_headings(tmp_path):
    header = "time,ax [g],ay [g],az [g],gx (°/s),gy (deg/s),gz (dps)"
    imu, finding = read_log(
        [table(tmp_path / "a.csv", header, STAMP_NS, np.c_[ACCEL / G, np.degrees(GYRO)])]
    )
    assert_same(imu)
    assert "converted from deg/s and g" in finding.message
    assert finding.values["converted_units"] == ["deg/s", "g"]


@pytest.mark.parametrize(
    ("names", "headers"),
    [
        (("accel.csv", "gyro.csv"), ("t,x,y,z", "t,x,y,z")),
        (
            ("1.csv", "2.csv"),
            ("t," + ",".join(f"Acceleration {a} (m/s^2)" for a in "xyz"), "t,x,y,z"),
        ),
    ],
)
def test_a_file_for_each_sensor_in_either_order(tmp_path, names, headers):
    paths = [
        table(tmp_path / name, header, STAMP_NS, values)
        for name, header, values in zip(names, headers, (ACCEL, GYRO), strict=True)
    ]
    assert_same(read_log(paths)[0])
    assert_same(read_log(paths[::-1])[0])
    with pytest.raises(InputError, match="both files seem to be the accelerometer's"):
        read_log(paths[:1] * 2)


GCSV = "GYROFLOW IMU LOG\nversion,1.3\norientation,YxZ\ntscale,0.0005\ngscale,0.002\nascale,0.01\n"


def test_a_gcsv_is_found_by_the_videos_name(tmp_path):
    counts = np.c_[GYRO / 0.002, ACCEL / G / 0.01, GYRO]
    table(tmp_path / "a.gcsv", GCSV + "t,gx,gy,gz,ax,ay,az,mx,my,mz", 10 * np.arange(50), counts)
    video = write_video(tmp_path / "a.mp4", np.zeros((2, 16, 16), np.uint8), [0, 0.1])
    streams = open_source(video).read([""], [""])
    assert_same(streams.imus[0], 0)
    assert "orientation YxZ is not applied" in streams.findings[0].message


@pytest.mark.parametrize(
    ("header", "phrase"),
    [
        (GCSV + "t,gx,gy,gz", "has no accelerometer"),
        (GCSV.replace("gscale", "x"), "`gscale,FACTOR`"),
    ],
)
def test_a_gcsv_that_lacks_something(tmp_path, header, phrase):
    with pytest.raises(InputError, match=phrase):
        read_log([table(tmp_path / "a.gcsv", header, np.arange(50), GYRO)])


def export(folder, platform, standardised, **accelerations):
    for name, values in ({"Gyroscope": GYRO} | accelerations).items():
        rows = np.c_[np.zeros(50), values[:, ::-1]]
        table(folder / f"{name}.csv", "time,seconds_elapsed,z,y,x", STAMP_NS, rows)
    (folder / "GyroscopeUncalibrated.csv").touch()
    (folder / "Metadata.csv").write_text(
        f'version,device name,platform,standardisation\n3,"iPhone13,2",{platform},{standardised}\n'
    )
    return folder


@pytest.mark.parametrize(
    ("platform", "standardised", "files"),
    [
        ("ios", "false", {"AccelerometerUncalibrated": -ACCEL / G, "Accelerometer": GYRO}),
        ("ios", "true", {"AccelerometerUncalibrated": ACCEL}),
        ("ios", "false", {"Accelerometer": GYRO - ACCEL, "Gravity": -GYRO}),
        ("android", "false", {"TotalAcceleration": ACCEL, "Accelerometer": GYRO}),
    ],
)
def test_sensor_loggers_units_and_signs(tmp_path, platform, standardised, files):
    folder = export(tmp_path / "run", platform, standardised, **files)
    (folder / "Camera").mkdir()
    video = write_video(folder / "Camera/17.mp4", np.zeros((2, 16, 16), np.uint8), [0, 0.1])
    shutil.make_archive(tmp_path / "run", "zip", tmp_path, "run")
    for path in (folder, tmp_path / "run.zip", video):
        streams = open_source(path).read([""], [""])
        assert_same(streams.imus[0])
        assert len(list(streams.images([streams.cameras[0].wanted]))) == 2
    assert_same(read_log([folder / f"{next(iter(files))}.csv", folder / "Gyroscope.csv"])[0])


def test_an_export_that_cannot_serve(tmp_path):
    with pytest.raises(InputError, match=r"no samples in Gravity.csv"):
        read_log([export(tmp_path / "a", "ios", "false", Accelerometer=GYRO)])
    with pytest.raises(InputError, match="does not name the platform"):
        read_log([export(tmp_path / "b", "", "", TotalAcceleration=ACCEL)])
    (tmp_path / "a.zip").write_text("PK")
    with pytest.raises(InputError, match=r"a.zip: cannot be read"):
        open_source(tmp_path / "a.zip")


def test_a_gopros_slower_sensor_is_spread_over_the_whole_time(tmp_path):
    rows = [
        {"timestamp_ms": 2.5 * i, "accl": (i, 0, 0) if i % 400 < 200 else None} for i in range(800)
    ]
    stamp_ns = telemetry._sensor(tmp_path, rows, "accl", evenly=True)[1]
    np.testing.assert_array_equal(stamp_ns, 5_000_000 * np.arange(400))


def test_units_in_a_row_of_their_own(tmp_path):
    header = "t,ax,ay,az,gx,gy,gz\nns,g,g,g,[rad/s],[rad/s],[rad/s]"
    assert_same(read_log([table(tmp_path / "a.csv", header, STAMP_NS, np.c_[ACCEL / G, GYRO])])[0])


def test_counts_with_separators_of_thousands_are_refused(tmp_path):
    rows = "".join(f'{t},1,2,3,4,5,"2,048"\n' for t in range(9))
    (tmp_path / "a.gcsv").write_text(f"{GCSV}t,gx,gy,gz,ax,ay,az\n{rows}")
    with pytest.raises(InputError, match="a spreadsheet has saved it"):
        read_log([tmp_path / "a.gcsv"])
