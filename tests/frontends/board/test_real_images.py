import cv2
import numpy as np

from gtcalib import AprilGrid, Images, Recording
from gtcalib.frontends.board.detection.sequence import detect_corners
from gtcalib.recording.arrays import array_streams
from gtcalib.recording.source import open_source
from tests.helpers import simulate

BOARD = AprilGrid(6, 6, 0.088, 0.3)


def corners_of(path):
    images = Images(np.array([0]), [cv2.imread(str(path), cv2.IMREAD_UNCHANGED)])
    streams = array_streams(Recording([images], simulate(duration_s=1).imu), 1)
    return detect_corners(streams, BOARD, [None]).cameras[0].corners


def test_unrelated_frames_give_more_corners_than_basalt_and_fit_as_well(data):
    source = open_source(data / "euroc-stereo-52")
    cameras = detect_corners(source.read(source.camera_topics(), []), BOARD, [None] * 2).cameras
    assert sum(len(camera.corners.ids) for camera in cameras) >= 12_782
    for camera in cameras:
        views = [camera.corners.take(camera.corners.image == image) for image in range(52)]
        points = [BOARD.points[view.ids].astype(np.float32) for view in views]
        pixels = [view.pixels.astype(np.float32) for view in views]
        rms = cv2.calibrateCamera(points, pixels, (752, 480), None, None, flags=cv2.CALIB_FIX_K3)[0]
        assert rms <= 0.37


def test_of_two_boards_only_the_described_one_is_read(data):
    corners = corners_of(data / "samples/two_boards.png")
    assert len(corners.ids) == 144
    homography = cv2.findHomography(BOARD.points[:, :2], corners.pixels)[0]
    fitted = cv2.perspectiveTransform(BOARD.points[None, :, :2], homography)[0]
    assert np.abs(fitted - corners.pixels).max() < 3


def test_a_fisheye_image_of_16_bits(data):
    assert len(corners_of(data / "samples/TUM_VI.png").ids) == 144
