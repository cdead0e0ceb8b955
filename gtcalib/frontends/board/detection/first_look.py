"""Checking a few images of each camera first, so that an unusable recording fails at once."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from itertools import islice

import cv2
import numpy as np

from ....errors import CalibrationError, InputError, failure
from ....findings import Finding, extended, make_finding
from ....recording.stereo import layout_that_halves
from ....recording.streams import Grey, Image, Streams, UnreadableImage
from ....rig.boards import AprilGrid, Board
from ..layout_checks import Quads, check_layout, measure_columns, measure_spacing
from .apriltag import Tag
from .finders import finder_for
from .split_images import check_halves, possible_layout, split_image_error
from .track import Finder, Track

_IMAGES = 40
_THOROUGH_EVERY = 4  # One image in this many gets every search, and is also tried mirrored.
# This many images with the board are checked for two cameras, since in some only one may see it.
_STEREO_CHECKS = 4


@dataclass
class _Preview:
    """What the images of one camera have shown so far."""

    images: int = 0
    found: bool = False
    picture: Grey | None = None  # The image with the most tags, or else the first.
    tags: list[Tag] = field(default_factory=list)
    mirrored: bool = False
    inverted: bool = False  # Whether the board was found with black and white swapped.
    stereo_checks_left: int = _STEREO_CHECKS

    @property
    def settled(self) -> bool:
        return self.found and not self.stereo_checks_left


def _board_ids(board: AprilGrid) -> range:
    return range(board.first_id, board.first_id + board.cols * board.rows)


def _quads(tags: list[Tag], board: AprilGrid) -> Quads:
    return {tag.id - board.first_id: tag.quad for tag in tags}


def _refined_quads(image: Grey, tags: list[Tag], board: AprilGrid) -> Quads:
    """Detect the board with the spacing that `tags` suggest, and return its subpixel corners.

    They give a more exact layout than the tag detector's own corners do.
    """
    cols = measure_columns([_quads(tags, board)]) or board.cols
    spacing = measure_spacing([_quads(tags, board)], abs(cols))
    if cols != board.cols or spacing is None:
        return {}
    # The detector's tags are a little too small, so the measured spacing is too large.
    for guess in (spacing, 0.8 * spacing, 0.6 * spacing):
        finder = finder_for(replace(board, tag_spacing=max(guess, 0.02)))
        view = finder.advance(image, Track(), [tags]).last
        if view and view.tags >= min(len(tags), 6):
            return {tag: view.pixels[4 * tag : 4 * tag + 4] for tag in view.whole}
    return {}


def _annotated_png(preview: _Preview) -> bytes:
    assert preview.picture is not None
    picture = cv2.cvtColor(preview.picture, cv2.COLOR_GRAY2BGR)
    size = max(picture.shape) / 1000
    for tag in preview.tags:
        quad = tag.quad * (-1, 1) + (picture.shape[1] - 1, 0) if preview.mirrored else tag.quad
        cv2.polylines(
            picture, [quad.round().astype(np.int32)], True, (0, 140, 255), int(2 * size) + 1
        )
        at = tuple(quad.mean(axis=0).astype(int).tolist())
        cv2.putText(
            picture,
            str(tag.id),
            at,
            cv2.FONT_HERSHEY_SIMPLEX,
            0.8 * size,
            (0, 0, 255),
            int(2 * size) + 1,
        )
    return cv2.imencode(".png", picture)[1].tobytes()


def _with_cause(finding: Finding, preview: _Preview, board: Board) -> Finding:
    """Add to a `no-target` finding the most likely reason why the board was not found."""
    assert preview.picture is not None
    ids = sorted({tag.id for tag in preview.tags})
    dark, bright = np.quantile(preview.picture[::4, ::4], [0.01, 0.99])
    if preview.mirrored:
        template = (
            "The images are mirrored: flipped, one shows {mirrored_tags} tags. Turn off the flip "
            "in the camera's driver, and calibrate the intrinsics again."
        )
        return extended(finding, template, mirrored_tags=len(ids))
    if ids and isinstance(board, AprilGrid) and ids[len(ids) // 2] not in _board_ids(board):
        own = _board_ids(board)
        template = (
            "One shows tags {seen_ids[0]} to {seen_ids[1]}, but the target file's are "
            "{board_ids[0]} to {board_ids[1]}. If that is the whole board, write tagStartId: "
            "{seen_ids[0]} with its tagCols and tagRows."
        )
        return extended(finding, template, seen_ids=(ids[0], ids[-1]), board_ids=(own[0], own[-1]))
    if bright < 30:
        template = (
            "The images are too dark: 99% of one is below {grey_limit:.0f} of 255. Add light."
        )
        return extended(finding, template, grey_limit=bright + 1)
    if bright - dark < 30:
        template = (
            "The images have little contrast, {grey_range[0]:.0f} to {grey_range[1]:.0f} of 255. "
            "Check the exposure."
        )
        return extended(finding, template, grey_range=(dark, bright))
    if ids:
        template = (
            "One shows tags {seen_ids[0]} to {seen_ids[1]}, but not as a grid. Check the target "
            "file."
        )
        return extended(finding, template, seen_ids=(ids[0], ids[-1]))
    return extended(
        finding,
        "No 36h11 tag was seen. Bring the board closer, check the focus, and check its kind."
        if isinstance(board, AprilGrid)
        else "Keep all of it in view, and check its counts: a checkerboard's are of inner corners.",
    )


def _search(image: Grey, preview: _Preview, board: Board, finder: Finder) -> None:
    """Search one image and update `preview`. Raise if the tags' layout is not the board's."""
    thorough = preview.images % _THOROUGH_EVERY == 0
    preview.images += 1
    if preview.picture is None:
        preview.picture = image
    if not isinstance(board, AprilGrid):
        preview.found = any(islice(finder.searches(image), None if thorough else 1))
        return
    for tags in finder.searches(image):
        if len(tags) > len(preview.tags):
            preview.picture, preview.tags, preview.mirrored = image, tags, False
        own = [tag for tag in tags if tag.id in _board_ids(board)]
        view = finder.advance(image, Track(), [own]).last
        if 2 * (view.tags if view else 0) <= len(own):  # The board's layout fits few of the tags.
            refined = _refined_quads(image, own, board)
            if findings := check_layout([refined or _quads(own, board)], board, rough=not refined):
                raise CalibrationError(*findings, picture=_annotated_png(preview))
        preview.found = view is not None
        if preview.found or not thorough:
            return
    tags = next(finder.searches(np.ascontiguousarray(image[:, ::-1])), [])
    if len(tags) > 2 * len(preview.tags) + 1:
        preview.picture, preview.tags, preview.mirrored = image, tags, True


def _shows_inverted(image: Grey, finder: Finder) -> bool:
    negative = ~image
    return finder.advance(negative, Track(), finder.searches(negative)).last is not None


def _with_inverted_images(streams: Streams, cameras: Collection[int]) -> Streams:
    def negative(image: Image) -> Image:
        return replace(image, decode=lambda: ~image.decode()) if image.camera in cameras else image

    images = streams.images
    return replace(streams, images=lambda wanted: map(negative, images(wanted)))


def _check_size(name: str, camera: int, image: Grey, resolution: tuple[int, int]) -> None:
    height, width = image.shape
    if layout := layout_that_halves((width, height), resolution):
        evidence = "they are {width_px} x {height_px}, and the intrinsics are for half of that"
        raise split_image_error(name, layout, evidence, width_px=width, height_px=height)
    if resolution != (width, height):
        raise failure(
            "camera-intrinsics",
            "{sensor}: its intrinsics are for [{resolution_px}], but the images of {source} are "
            "{width_px} x {height_px}. Calibrate the intrinsics at the recorded size, or check "
            "which topic is which camera."
            + (" A video's rotation flag is not applied." if resolution == (height, width) else ""),
            sensor=f"cam{camera}",
            source=name,
            resolution_px=resolution,
            width_px=width,
            height_px=height,
        )


def first_look(
    streams: Streams, board: Board, resolutions: list[tuple[int, int] | None]
) -> Streams:
    """Check that each camera without corners sees the board, and has the expected resolution.

    Raises `CalibrationError` if not. If a camera sees the board with black and white swapped, as
    a thermal camera does, its images are inverted in the streams that are returned.
    """
    wanted = []
    for camera in streams.cameras:
        usable = np.flatnonzero(camera.wanted & (camera.corners is None))
        wanted.append(
            np.isin(np.arange(len(camera.wanted)), usable[:: max(len(usable) // _IMAGES, 1)])
        )
    previews = {index: _Preview() for index, mask in enumerate(wanted) if mask.any()}
    finder = finder_for(board)
    for image in streams.images(wanted):
        name, preview = streams.cameras[image.camera].name, previews[image.camera]
        if preview.settled:
            continue
        try:
            grey = image.decode()
        except UnreadableImage:
            continue
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        if resolution := resolutions[image.camera]:
            _check_size(name, image.camera, grey, resolution)
        if not resolution and preview.stereo_checks_left and (layout := possible_layout(grey)):
            preview.stereo_checks_left -= check_halves(name, grey, layout, finder)
        else:
            preview.stereo_checks_left = 0
        if not preview.found:
            _search(grey, preview, board, finder)
        if not preview.found and not preview.tags and preview.images % _THOROUGH_EVERY == 1:
            preview.found = preview.inverted = _shows_inverted(grey, finder)
        if all(other.settled for other in previews.values()):
            break
    for index, preview in previews.items():
        if preview.images and not preview.found:
            finding = make_finding(
                "no-target",
                "error",
                "{sensor}: the board is in none of {images} images spread over {source}. ",
                sensor=f"cam{index}",
                images=preview.images,
                source=streams.cameras[index].name,
            )
            raise CalibrationError(
                _with_cause(finding, preview, board), picture=_annotated_png(preview)
            )
    return _with_inverted_images(streams, [i for i, seen in previews.items() if seen.inverted])
