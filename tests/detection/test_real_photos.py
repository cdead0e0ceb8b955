"""Real photos of checkerboards, beside OpenCV's two detectors."""

import cv2
import numpy as np
import pytest

from gtcalib import Images, Recording, read_target
from gtcalib.detection.video import detect_corners
from gtcalib.estimation.lens_fit import adjust
from gtcalib.estimation.lens_guess import find_lens, posed
from gtcalib.recording.arrays import array_streams
from gtcalib_factors import CameraViews, Lens
from tests.helpers import simulate


def photos(folder):
    paths = sorted(path for path in (folder / "cam0").rglob("*") if path.suffix in (".jpg", ".png"))
    return [cv2.imread(str(path), cv2.IMREAD_GRAYSCALE) for path in paths]


def our_views(images, board):
    video = Images(10**9 * np.arange(1, len(images) + 1), images)
    streams = array_streams(Recording([video], simulate(duration_s=1).imu), 1)
    corners = detect_corners(streams, board, [None]).cameras[0].corners
    views = {int(image): corners.take(corners.image == image) for image in set(corners.image)}
    return {image: (view.ids, view.pixels) for image, view in views.items()}


def classic(image, size):
    found, corners = cv2.findChessboardCorners(image, size)
    if not found:
        return None
    steps = np.linalg.norm(np.diff(corners.reshape(size[1], size[0], 2), axis=1), axis=2)
    half = int(np.clip(steps.min() / 3, 2, 5))
    return cv2.cornerSubPix(image, corners, (half, half), (-1, -1), (3, 50, 0.001))


def sector_based(image, size):
    flags = cv2.CALIB_CB_EXHAUSTIVE | cv2.CALIB_CB_ACCURACY
    return cv2.findChessboardCornersSB(image, size, flags=flags)[1]


def rms_px(views, board, size, model):
    ids, pixels = zip(*views, strict=True)
    frames = np.repeat(np.arange(len(ids)), [len(own) for own in ids])
    seen = CameraViews(
        Lens("pinhole", (1, 1, 0, 0)), frames, board.points[np.hstack(ids)], np.vstack(pixels)
    )
    lens = find_lens("cam0", seen, size, model)[0]
    errors = adjust(posed(seen, lens, np.arange(len(ids))), 50)[0].errors_px()[0]
    return np.sqrt((errors**2).sum(axis=1).mean())


@pytest.mark.parametrize("detector", [classic, sector_based])
@pytest.mark.parametrize(
    ("name", "model"),
    [
        ("thermal", "pinhole-radtan"),
        ("boof-fisheye", "pinhole-equi"),
        ("opencv-stereo", "pinhole-radtan5"),
    ],
)
def test_every_view_is_found_and_fits_no_worse_than_opencvs(data, name, model, detector):
    images, board = (
        photos(data / "photos" / name),
        read_target(data / "photos" / name / "target.yaml"),
    )
    ours = our_views(images, board)
    assert len(ours) == len(images)
    theirs = {
        k: (np.arange(len(board.points)), corners.reshape(-1, 2))
        for k, image in enumerate(images)
        if (corners := detector(image, (board.cols, board.rows))) is not None
    }
    fit = board, images[0].shape[::-1], model
    assert rms_px([ours[k] for k in theirs], *fit) <= rms_px(theirs.values(), *fit)


def test_small_overexposed_tags(data):
    folder = data / "photos/small-tags"
    ((ids, _),) = our_views(photos(folder), read_target(folder / "target.yaml")).values()
    assert len(ids) >= 135
