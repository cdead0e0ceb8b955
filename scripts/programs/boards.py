"""How well each kind of board is found: in real images beside OpenCV, and in simulated ones."""

import statistics
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np

from gtcalib import AprilGrid, Charuco, Checkerboard, read_target
from gtcalib.frontends.board.detection.sequence import detect_corners
from gtcalib.frontends.board.scene import BoardScene
from gtcalib.intrinsics.fit import LensFit
from gtcalib.intrinsics.guess import find_lens
from gtcalib.recording.source import open_source
from gtcalib.recording.streams import CameraStream, Grey, Image, StreamCorners, Streams
from gtcalib.rig.boards import Board
from gtcalib.simulation.saving import save_simulation
from gtcalib.simulation.scenario import read_scenario
from gtcalib.simulation.sensors import Simulation
from gtcalib_factors import CameraViews, Lens
from gtcalib_factors.arrays import Floats, Ints

from . import common
from .common import DATA, TUMVI, TUMVI_CORNERS
from .yardsticks import timed_calibration

View = tuple[Ints, Floats]  # The corners' ids, and their pixels.

_PHOTOS = {
    "photos/thermal/cam0": "pinhole-radtan",
    "photos/boof-fisheye/cam0": "pinhole-equi",
    "photos/opencv-stereo/cam0": "pinhole-radtan5",
    "photos/opencv-stereo/cam1": "pinhole-radtan5",
    "photos/udacity/cam0": "pinhole-radtan5",
}
_SIMULATED = (
    AprilGrid(6, 6, 0.088, 0.3),
    Checkerboard(9, 6, 0.09, 0.09),
    Charuco(9, 7, 0.09, 0.0675),
)
_RIM_PX = 240  # From the centre of TUM-VI's images, which are 512 px wide.
_RUNS = 5


def photos(folder: Path) -> list[Grey]:
    paths = sorted(path for path in folder.rglob("*") if path.suffix in (".jpg", ".png"))
    return [cv2.imread(str(path), cv2.IMREAD_GRAYSCALE) for path in paths]


def our_views(images: Sequence[Grey], board: Board) -> dict[int, View]:
    camera = CameraStream.of_images("photos", "", 10**9 * np.arange(len(images)))
    shown = (Image(0, index, image.copy) for index, image in enumerate(images))
    streams = Streams("photos", (camera,), (), lambda _: shown)
    (corners,) = _corners(detect_corners(streams, board, [None]))
    views = {image: corners.take(corners.image == image) for image in set(corners.image.tolist())}
    return {image: (view.ids, view.pixels) for image, view in views.items()}


def classic(image: Grey, size: tuple[int, int]) -> Floats | None:
    found, corners = cv2.findChessboardCorners(image, size)
    if not found:
        return None
    steps = np.linalg.norm(np.diff(corners.reshape(size[1], size[0], 2), axis=1), axis=2)
    half = int(np.clip(steps.min() / 3, 2, 5))
    return cv2.cornerSubPix(image, corners, (half, half), (-1, -1), (3, 50, 0.001))


def sector_based(image: Grey, size: tuple[int, int]) -> Floats | None:
    flags = cv2.CALIB_CB_EXHAUSTIVE | cv2.CALIB_CB_ACCURACY
    return cv2.findChessboardCornersSB(image, size, flags=flags)[1]


OPENCV = {"classic": classic, "sector-based": sector_based}


def opencv_views(images: Sequence[Grey], board: Board, detector: str) -> dict[int, View]:
    found = (OPENCV[detector](image, (board.cols, board.rows)) for image in images)
    ids = np.arange(len(board.points))
    return {k: (ids, own.reshape(-1, 2)) for k, own in enumerate(found) if own is not None}


def rms_px(views: Iterable[View], board: Board, image: Grey, model: str) -> float:
    """After fitting a lens of this model to the views, with a flat board."""
    ids, pixels = zip(*views, strict=True)
    frames = np.repeat(np.arange(len(ids)), [len(own) for own in ids])
    seen = CameraViews(
        Lens("pinhole", (1, 1, 0, 0)), frames, board.points[np.hstack(ids)], np.vstack(pixels)
    )
    scene = BoardScene(board)
    lens = find_lens("cam0", scene, seen, (image.shape[1], image.shape[0]), model)[0]
    fit = LensFit.posed(scene, seen, lens, np.arange(len(ids)))
    assert fit is not None
    return float(np.sqrt(np.square(fit.solved(50).errors_px).sum(axis=1).mean()))


def _corners(streams: Streams) -> list[StreamCorners]:
    return [camera.corners for camera in streams.cameras if camera.corners]


def _detected(path: Path, board: Board) -> list[StreamCorners]:
    """A folder of corners is read as it is."""
    source = open_source(path)
    streams = source.read(source.camera_topics(), [])
    return _corners(detect_corners(streams, board, [None] * len(streams.cameras)))


def _checkerboards(sets: Mapping[str, str]) -> None:
    print("| photos | gtcalib's views | detector | its views | its RMS | gtcalib's on those |")
    for name, model in sets.items():
        images, board = photos(DATA / name), read_target((DATA / name).with_name("target.yaml"))
        ours, fit = our_views(images, board), (board, images[0], model)
        for detector in OPENCV:
            theirs = opencv_views(images, board, detector)
            sides = ([views[k] for k in theirs if k in ours] for views in (theirs, ours))
            errors = " | ".join(f"{rms_px(side, *fit):.3f}" for side in sides)
            print(f"| {name} | {len(ours)}/{len(images)} | {detector} | {len(theirs)} | {errors} |")


def _aprilgrids() -> None:
    print("\n| AprilGrids | corners in each camera | of which at the rim |")
    for name in (TUMVI, TUMVI_CORNERS, "euroc-stereo-52", "photos/small-tags"):
        cameras = _detected(DATA / name, read_target(DATA / name / "target.yaml"))
        far = (np.linalg.norm(own.pixels - 255.5, axis=1) > _RIM_PX for own in cameras)
        rim = [int(own.sum()) for own in far] if name in (TUMVI, TUMVI_CORNERS) else ""
        print(f"| {name} | {[len(own.ids) for own in cameras]} | {rim} |")


def corner_errors_px(corners: StreamCorners, true: Floats, board: Board) -> Floats:
    """Return each corner's distance from its true pixel. `true` is (images, corner ids, 2).

    Detection cannot tell which way up a checkerboard is, so each image takes the better numbering.
    """
    errors, turned = (
        np.nan_to_num(np.linalg.norm(corners.pixels - true[corners.image, ids], axis=1), nan=1e3)
        for ids in (corners.ids, -1 - corners.ids)
    )
    is_turned = np.bincount(corners.image, turned) < np.bincount(corners.image, errors)
    may_turn = isinstance(board, Checkerboard)
    return np.where(may_turn & is_turned[corners.image], turned, errors)


def _simulated() -> None:
    """The demo's stereo rig for 20 s, as bags. They are timed in turn."""
    print("\n| simulated | detection, over the AprilGrid's | mean error | worst error |")
    scenario = read_scenario(common.ROOT / "datasets/demo/scenario.yaml")
    scenario = replace(scenario, conditions=replace(scenario.conditions, duration_s=20))
    simulations = [Simulation(replace(scenario, board=board)) for board in _SIMULATED]
    with tempfile.TemporaryDirectory() as work:
        bags = [save_simulation(s, Path(work, str(k)), "bag") for k, s in enumerate(simulations)]
        runs = [[timed_calibration(b, b.parent)["detect"] for b in bags] for _ in range(_RUNS)]
        for index, (simulation, bag) in enumerate(zip(simulations, bags, strict=True)):
            board, ratio = _SIMULATED[index], statistics.median(r[index] / r[0] for r in runs)
            found = enumerate(_detected(bag, board))
            errors = np.concatenate(
                [corner_errors_px(own, simulation.true_pixels(k), board) for k, own in found]
            )
            shown = f"{ratio:.2f} | {errors.mean():.3f} px | {errors.max():.2f} px"
            print(f"| {type(board).__name__} | {shown} |")


def main() -> None:
    common.require_data()
    _checkerboards(_PHOTOS)
    _aprilgrids()
    _simulated()


if __name__ == "__main__":
    main()
