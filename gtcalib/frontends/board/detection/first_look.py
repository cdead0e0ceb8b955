"""Checking a few images of each camera first, so that an unusable recording fails at once."""

from collections.abc import Mapping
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
from .byte_order import if_swapped, swapped, swapped_finding
from .finders import finder_for
from .split_images import check_halves, possible_layout, split_image_error
from .track import Finder, Track

_IMAGES = 40
_THOROUGH_EVERY = 4  # One image in this many gets every search, and is also tried mirrored.
# This many images with the board are checked for two cameras, since in some only one may see it.
_STEREO_CHECKS = 4
# The search ends once this many images fit another layout, and none has fitted the board's own.
_ENOUGH_MISFITS = 4


@dataclass
class _Preview:
    """What the images of one camera have shown so far."""

    images: int = 0
    found: bool = False
    picture: Grey | None = None  # The image with the most tags, or else the first.
    tags: list[Tag] = field(default_factory=list)
    mirrored: bool = False
    inverted: bool = False  # Whether the board was found with black and white swapped.
    bytes_swapped: bool = False
    # What is wrong with the target file, for each image that fitted only another layout.
    misfits: list[Finding] = field(default_factory=list)
    stereo_checks_left: int = _STEREO_CHECKS

    @property
    def settled(self) -> bool:
        if self.found:
            return not self.stereo_checks_left
        return len(self.misfits) >= _ENOUGH_MISFITS


def _board_ids(board: AprilGrid) -> range:
    return range(board.first_id, board.first_id + board.cols * board.rows)


def _quads(tags: list[Tag], board: AprilGrid) -> Quads:
    return {tag.id - board.first_id: tag.quad for tag in tags}


def _layout_misfit(image: Grey, tags: list[Tag], board: AprilGrid, fitted: int) -> list[Finding]:
    """Detect the board with the layout that `tags` suggest, and report that layout if it works.

    It must give over twice the `fitted` tags that the board's own layout gave.
    """
    rough = [_quads(tags, board)]
    cols = measure_columns(rough) or board.cols
    if cols < 0:  # No target file describes a board whose ids rise downwards.
        return check_layout(rough, board)
    spacing = measure_spacing(rough, cols) or board.tag_spacing
    if min(cols, rows := board.cols * board.rows // cols) < 2:
        cols, rows = board.cols, board.rows
    # The detector's tags are a little too small, so the measured spacing is too large.
    for guess in (spacing, 0.8 * spacing, 0.6 * spacing):
        other = replace(board, cols=cols, rows=rows, tag_spacing=max(guess, 0.02))
        view = finder_for(other).advance(image, Track(), [tags]).last
        if view and view.tags >= min(len(tags), 6) and view.tags > 2 * fitted:
            # The subpixel corners give a more exact layout than the tag detector's own.
            exact = {tag: view.pixels[4 * tag : 4 * tag + 4] for tag in view.whole}
            return check_layout([exact], board)
    return []


def _typical(misfits: list[Finding]) -> Finding:
    """Choose the finding with the median spacing, since each was measured in a single image."""
    return sorted(misfits, key=lambda own: own.values.get("spacing", 0))[len(misfits) // 2]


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
    """Search one image and update `preview`."""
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
        fitted = view.tags if view else 0
        if 2 * fitted <= len(own) and (misfit := _layout_misfit(image, own, board, fitted)):
            preview.misfits += misfit
            return
        # A row or two of tags can fit a wrong layout, so that does not outweigh a misfit.
        preview.found = view is not None and (2 * fitted > len(own) or not preview.misfits)
        if preview.found or not thorough:
            return
    tags = next(finder.searches(np.ascontiguousarray(image[:, ::-1])), [])
    if len(tags) > 2 * len(preview.tags) + 1:
        preview.picture, preview.tags, preview.mirrored = image, tags, True


def _shows_inverted(image: Grey, finder: Finder) -> bool:
    negative = ~image
    return finder.advance(negative, Track(), finder.searches(negative)).last is not None


def _with_repaired_images(streams: Streams, previews: Mapping[int, _Preview]) -> Streams:
    def repaired(image: Image) -> Image:
        preview = previews.get(image.camera, _Preview())
        own = swapped(image) if preview.bytes_swapped else image
        return replace(own, decode=lambda: ~own.decode()) if preview.inverted else own

    images = streams.images
    return replace(streams, images=lambda wanted: map(repaired, images(wanted)))


def _decode(image: Image, preview: _Preview) -> Grey:
    """Decode an image. Until the board is found, check its byte order too."""
    if preview.bytes_swapped:
        return swapped(image).decode()
    grey = image.decode()
    if preview.found or (other := if_swapped(image, grey)) is None:
        return grey
    preview.bytes_swapped, preview.picture = True, other
    return other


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
) -> tuple[Streams, list[Finding]]:
    """Check that each camera without corners sees the board, and has the expected resolution.

    Raises `CalibrationError` if not. If a camera sees the board with black and white swapped, as
    a thermal camera does, its images are inverted in the streams that are returned. A wrong byte
    order is corrected there too, and gives a finding.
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
            grey = _decode(image, preview)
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
        if preview.misfits and not preview.found:
            raise CalibrationError(_typical(preview.misfits), picture=_annotated_png(preview))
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
    names = [streams.cameras[i].name for i, seen in previews.items() if seen.bytes_swapped]
    return _with_repaired_images(streams, previews), list(map(swapped_finding, names))
