"""Real photos of checkerboards, beside OpenCV's two detectors."""

import pytest

from gtcalib import read_target
from scripts.programs.boards import OPENCV, opencv_views, our_views, photos, rms_px


@pytest.mark.parametrize("detector", OPENCV)
@pytest.mark.parametrize(
    ("name", "model"),
    [
        ("thermal", "pinhole-radtan"),
        ("boof-fisheye", "pinhole-equi"),
        ("opencv-stereo", "pinhole-radtan5"),
    ],
)
def test_every_view_is_found_and_fits_no_worse_than_opencvs(data, name, model, detector):
    folder = data / "photos" / name
    images, board = photos(folder / "cam0"), read_target(folder / "target.yaml")
    ours, theirs = our_views(images, board), opencv_views(images, board, detector)
    assert len(ours) == len(images)
    fit = board, images[0], model
    assert rms_px([ours[k] for k in theirs], *fit) <= rms_px(theirs.values(), *fit)


def test_small_overexposed_tags(data):
    folder = data / "photos/small-tags"
    ((ids, _),) = our_views(photos(folder), read_target(folder / "target.yaml")).values()
    assert len(ids) >= 135
