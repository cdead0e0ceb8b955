import shutil
import subprocess

import cv2
import numpy as np
import pytest

from gtcalib import read_camchain, read_target
from gtcalib.frontends.board.detection.finders import finder_for
from gtcalib.frontends.board.detection.track import Track

DPI = 150


def printed(pdf):
    program = shutil.which("pdftoppm") or pytest.skip("needs pdftoppm")
    subprocess.run(
        [program, "-r", str(DPI), "-gray", "-singlefile", pdf, pdf.with_suffix("")], check=True
    )
    return cv2.imread(str(pdf.with_suffix(".pgm")), cv2.IMREAD_GRAYSCALE)


@pytest.mark.parametrize(
    ("flags", "paper_mm"),
    [
        ((), (210, 297)),
        (("--nx", 7, "--ny", 4, "--first-id", 100, "--paper", "letter"), (215.9, 279.4)),
        (("--type", "checkerboard", "--paper", "A3"), (297, 420)),
        (("--type", "checkerboard", "--csx", 0.02, "--csy", 0.023), (210, 297)),
        (("--type", "charuco", "--paper", "200x300"), (200, 300)),
    ],
)
def test_a_print_is_detected_at_its_stated_size(run, tmp_path, flags, paper_mm):
    assert run("target", "--output-dir", tmp_path, *flags)[0] == 0
    image, board = printed(tmp_path / "target.pdf"), read_target(tmp_path / "target.yaml")
    mm = 25.4 / DPI
    assert np.sort(image.shape) * mm == pytest.approx(paper_mm, abs=0.3)
    finder, photo = finder_for(board), cv2.GaussianBlur(image, (0, 0), 1)
    view = finder.advance(photo, Track(), finder.searches(photo)).last
    assert view.found.all()
    design = np.column_stack([1e3 * board.points[:, :2], np.ones(len(view.found))])
    fit = np.linalg.lstsq(design, mm * view.pixels)[0]
    assert np.abs(design @ fit - mm * view.pixels).max() < 0.2
    assert np.linalg.svd(fit[:2])[1] == pytest.approx([1, 1], abs=1e-3)
    assert np.linalg.det(fit[:2]) < 0, "z must point out of the print"
    ruler = np.flatnonzero(image[len(image) - round(13 / mm)] < 200)
    assert np.ptp(ruler) * mm == pytest.approx(100, abs=0.4)


def test_the_tags_are_laid_out_as_on_a_real_kalibr_board(run, data, tmp_path):
    """OpenCV's detector is the witness: the same ids in the same places, the same way up."""

    def layout(image):
        parameters = cv2.aruco.DetectorParameters()
        parameters.markerBorderBits = 2
        family = cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_APRILTAG_36h11)
        corners, ids, _ = cv2.aruco.ArucoDetector(family, parameters).detectMarkers(image)
        return {int(tag): quad[0] for tag, quad in zip(np.ravel(ids), corners, strict=True)}

    assert run("target", "--output-dir", tmp_path)[0] == 0
    ours = layout(cv2.dilate(printed(tmp_path / "target.pdf"), np.ones((3, 3), np.uint8)))
    photos = sorted((data / "euroc-stereo-52/mav0/cam0/data").iterdir())[::4]
    real = max(
        (layout(cv2.resize(cv2.imread(str(p), 0), None, fx=2, fy=2)) for p in photos), key=len
    )
    assert len(ours) == 36 and len(real) >= 10
    source, seen = (np.vstack([tags[tag] for tag in real]) for tags in (ours, real))
    rays = read_camchain(data / "euroc-stereo-52/camchain.yaml")[0].lens.unproject(seen / 2)[0]
    seen = rays[:, :2] / rays[:, 2:]
    mapped = cv2.perspectiveTransform(source[None], cv2.findHomography(source, seen)[0])[0]
    tag = np.median(np.linalg.norm(seen[::4] - seen[1::4], axis=1))
    # A wrong layout is a whole tag off.
    assert np.linalg.norm(mapped - seen, axis=1).max() < 0.3 * tag


def test_what_cannot_be_printed_is_refused(run, tmp_path):
    status, output = run("target", "--output-dir", tmp_path, "--tsize", 0.088, "--paper", "A4")
    assert status == 2 and "too large for the paper" in output and not list(tmp_path.iterdir())
    assert run("target", "--output-dir", tmp_path)[0] == 0
    status, output = run("target", "--output-dir", tmp_path, "--nx", 5)
    assert status == 2 and "describes another board" in output
    assert read_target(tmp_path / "target.yaml").cols == 6
