"""Run every kernel on simulated data, and save the results in the .npz file that is named."""

import sys

import gtsam
import numpy as np

from gtcalib import AprilGrid, Checkerboard, Images, Recording
from gtcalib.frontends.board.detection.sequence import detect_corners
from gtcalib.jobs.kernels import compile_kernels
from gtcalib.recording.arrays import array_streams
from gtcalib.recording.tables.digits import parse_plain_rows
from gtcalib_factors import landmark_factor
from gtcalib_factors.jit import kernel_mode, kernels
from tests.helpers import LENSES, calibrate, pose, simulate

LENS = LENSES["pinhole-radtan"]


def calibration(**options):
    (camera,) = calibrate(simulate(LENS, T_cam_imu=(np.eye(4),), duration_s=10), **options).cameras
    return np.append(camera.T_cam_imu, [camera.timeshift_cam_imu, camera.reprojection_mean_px])


def corners(board):
    simulation = simulate(LENS, board=board, duration_s=0.3)
    video = Images(simulation.frame_stamp_ns(), list(simulation.images(0).images))
    streams = array_streams(Recording([video], simulation.imu), 1)
    return detect_corners(streams, board, [None], 1).cameras[0].corners.pixels


def landmark():
    values = gtsam.Values()
    for key, value in enumerate((pose((0.1, 0.2, 0.0)), np.ones(3), pose(), 0.01)):
        values.insert(key, value)
    values.insertPoint3(4, np.array([0.2, 0.1, 2.0]))
    names = ("pose_key", "velocity_key", "T_imu_cam_key", "timeshift_key", "landmark_key")
    keys = {name: key for key, name in enumerate(names)}
    factor = landmark_factor(LENS, np.array([300.0, 200.0]), np.ones(3), **keys)
    return factor.linearize(values).augmentedJacobian()


def table():
    stamps, values = np.empty(2, np.int64), np.empty((2, 2))
    assert parse_plain_rows(np.frombuffer(b"1,0.1,-2.5\n20,3,4.125\n", np.uint8), stamps, values)
    return np.column_stack([stamps, values])


if __name__ == "__main__":
    compile_kernels()
    not_called, call = set(kernels._kernels), kernels.Kernel.__call__
    kernels.Kernel.__call__ = lambda k, *arguments: not_called.discard(k) or call(k, *arguments)
    results = {
        "paper": calibration(paper_model=True),
        "rich": calibration(rolling_shutter=True, imu_models=("scale-misalignment",)),
        "aprilgrid": corners(AprilGrid(6, 6, 0.088, 0.3)),
        "checkerboard": corners(Checkerboard(9, 6, 0.09, 0.09)),
        "landmark": landmark(),
        "table": table(),
    }
    assert not not_called, f"nothing here calls {[k.function.__name__ for k in not_called]}"
    np.savez(sys.argv[1], **results)
    sys.stdout.write(kernel_mode())
