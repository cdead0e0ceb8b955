"""When a second run reuses a device's result, and when it calibrates the device again."""

import pickle
from dataclasses import replace

import pytest

from gtcalib import Options
from gtcalib.fleet import devices
from gtcalib.fleet.devices import RIG_FILES, Device
from gtcalib.fleet.running import run_device
from scripts.programs.pin_release import RELEASES

RIG = RELEASES / "0.1.0-82f9689/plain"
FILES = {key: RIG / name for key, name in RIG_FILES.items()} | {"prior": None}
DEVICE = Device("unit", RIG / "recording", FILES)


def is_reused(options, output):
    outcome = run_device(DEVICE, options, output)
    assert outcome.verdict == "good"
    return outcome.reused


def test_another_version_calibrates_again(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(devices, "__version__", "0.1.0")
        assert [is_reused(Options(), tmp_path) for _ in range(2)] == [False, True]
    assert [is_reused(Options(), tmp_path) for _ in range(2)] == [False, True]


def test_setting_gravity_to_its_default_calibrates_again(tmp_path):
    runs = Options(), Options(gravity_norm=9.81), Options(gravity_norm=9.81), Options()
    assert [is_reused(options, tmp_path) for options in runs] == [False, False, True, False]


@pytest.mark.parametrize(
    "given",
    [
        {"gravity_norm": 9.81},
        {"huber_px": float(Options().huber_px)},
        {"imu_models": ("calibrated",)},
        {"bias_model": "constant"},
        {"corner_sigma_px": 1.0},
    ],
    ids=lambda given: next(iter(given)),
)
def test_a_worker_can_tell_a_default_from_the_same_value_set_by_the_user(given):
    def on_a_worker(options):
        return DEVICE.fingerprint(pickle.loads(pickle.dumps(replace(options, threads=1))))

    assert on_a_worker(Options()) == DEVICE.fingerprint(Options())
    assert on_a_worker(Options(**given)) == DEVICE.fingerprint(Options(**given))
    assert on_a_worker(Options(**given)) != on_a_worker(Options())
