import numpy as np
import pytest

from gtcalib import read_imu
from gtcalib.recording.euroc.writing import write_imu
from gtcalib.uncertainty.allan import fit_allan
from tests.browser import open_page


def noise(seed, seconds, rate_hz, density, walk):
    white, steps = np.random.default_rng(seed).standard_normal((2, int(seconds * rate_hz), 3))
    return density * rate_hz**0.5 * white + np.cumsum(walk / rate_hz**0.5 * steps, axis=0)


def still(folder, seconds, rate_hz=20, bump_s=None):
    gyro, accel = noise(1, seconds, rate_hz, 1.7e-4, 2e-5), noise(2, seconds, rate_hz, 2e-3, 3e-4)
    if bump_s:
        gyro[bump_s * rate_hz :][:rate_hz] += 0.2
    stamp_ns = 10**18 + np.arange(len(gyro)) * (10**9 // rate_hz)
    write_imu(folder / "still/imu0", stamp_ns, gyro, accel + np.array([0, 0, 9.81]))
    return folder / "still"


@pytest.mark.parametrize(
    ("density", "walk"), [(1.7e-4, 2e-5), (2e-3, 3e-3), (8e-5, 2.2e-6), (1.4e-3, 8.6e-5)]
)
def test_three_hours_at_200_hz(density, walk):
    for seed in range(3):
        fit = fit_allan(noise(seed, 3 * 3600, 200, density, walk), 0.005)
        assert fit.density == pytest.approx(density, rel=0.05)
        assert fit.random_walk == pytest.approx(walk, rel=0.3) and not fit.walk_is_bound


def test_the_command_writes_a_file_that_calibrate_reads(run, tmp_path):
    status, output = run("allan", "--bag", still(tmp_path, 4000))
    assert status == 0 and "Verdict: good" in output
    imu = read_imu(tmp_path / "still-imu.yaml")
    assert (imu.gyroscope_noise_density, imu.accelerometer_noise_density) == pytest.approx(
        (1.7e-4, 2e-3), rel=0.05
    )
    assert (imu.gyroscope_random_walk, imu.accelerometer_random_walk) == pytest.approx(
        (2e-5, 3e-4), rel=0.3
    )
    assert imu.update_rate == 20
    page = open_page(tmp_path / "still-report-allan.html", tmp_path)
    assert len(page["charts"]) == 2 and min(page["charts"]) > 0


@pytest.mark.parametrize(
    ("seconds", "bump_s", "status", "phrase"),
    [
        (20, None, 1, "error [too-short]"),
        (100, None, 0, "warning [too-short]"),
        (300, 50, 1, "--bag-from-to 54 "),
    ],
)
def test_too_short_or_not_still(run, tmp_path, seconds, bump_s, status, phrase):
    outcome = run("allan", "--bag", still(tmp_path, seconds, 100, bump_s))
    assert outcome[0] == status and phrase in outcome[1], outcome[1]
    assert (tmp_path / "still-imu.yaml").exists() == (status == 0)


def test_a_calibration_recording_is_not_still(run, data, tmp_path):
    status, output = run("allan", "--bag", data / "euroc-imu-april", "--output-dir", tmp_path)
    assert status == 1 and "[not-still]" in output
