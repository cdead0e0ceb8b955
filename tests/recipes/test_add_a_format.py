"""The recipe "Add a format", for a recording, an IMU log and a camera file."""

import json

import numpy as np

from scripts.programs.common import read_extrinsics
from tests.helpers import assert_close, simulate, truth

RECORDING = """
import numpy as np

from .base import Source
from .streams import CameraStream, Streams


class NumpyCorners(Source):
    def __init__(self, path):
        self.name, self._arrays = str(path), np.load(path)

    def camera_topics(self):
        return ["/cam0"]

    def read(self, camera_topics, imu_topics, prefer_images=False):
        corners = (self._arrays[key] for key in ("stamp_ns", "ids", "pixels"))
        camera = CameraStream.of_corners(self.name, "/cam0", *corners)
        return Streams(self.name, (camera,), (), images=lambda wanted: iter(()))
"""
PICK_RECORDING = """    if suffix == ".npz":
        from .numpy_corners import NumpyCorners

        return NumpyCorners(path)
"""
PICK_LOG = """    if first.suffix == ".npz":
        arrays = np.load(first)
        imu = imu_from_table(str(first), arrays["stamp_ns"], arrays["readings"])
        return with_log_finding(imu, "{source}", source=first.name)
"""
PICK_CAMERA = """    if "radtan_camera" in document:
        from gtcalib_factors import Lens

        width, height, *numbers = document.numbers("radtan_camera", 10)
        return (Camera(Lens("pinhole", numbers[:4], "radtan", numbers[4:]), (width, height)),)
"""


def test_a_calibration_from_three_new_formats(checkout, corner_folder):
    checkout.write("gtcalib/recording/numpy_corners.py", RECORDING)
    checkout.insert_before(
        "gtcalib/recording/source.py", "    if suffix in VIDEO_S", PICK_RECORDING
    )
    checkout.insert_before(
        "gtcalib/recording/imu_logs/reading.py", '    if first.suffix.lower() == ".gcsv"', PICK_LOG
    )
    checkout.insert_before("gtcalib/rig/reading.py", "    if vins.is_vins(", PICK_CAMERA)

    simulation, root = simulate(duration_s=15), checkout.root
    corners, camera, imu = simulation.recording().cameras[0], simulation.cameras[0], simulation.imu
    np.savez(root / "run.npz", stamp_ns=corners.stamp_ns, ids=corners.ids, pixels=corners.pixels)
    np.savez(root / "imu.npz", stamp_ns=imu.stamp_ns, readings=np.hstack([imu.gyro, imu.accel]))
    numbers = [*camera.resolution, *camera.lens.parameters.tolist()]
    checkout.write("camera.json", json.dumps({"radtan_camera": numbers}))
    inputs = "--bag", "run.npz", "--imu-log", "imu.npz", "--cams", "camera.json"
    checkout.python(
        "-m", "gtcalib", "calibrate", *inputs, "--target", corner_folder / "target.yaml"
    )

    found = read_extrinsics(next(root.glob("run*-camchain-imucam.yaml")))
    assert_close(found, truth(simulation)[:1], deg=0.1, mm=2, ms=0.1)
