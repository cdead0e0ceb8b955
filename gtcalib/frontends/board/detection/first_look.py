"""A look at a few images of each camera, so that a hopeless recording fails at once."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from itertools import islice

import cv2
import numpy as np

from ....errors import CalibrationError, InputError
from ....findings import Finding
from ....recording.stereo import layout_that_halves
from ....recording.streams import Grey, Image, Streams, UnreadableImage
from ....rig.boards import AprilGrid, Board
from ..layout_checks import Quads, check_layout, measure_columns, measure_spacing
from .apriltag import Tag
from .split_images import check_halves, possible_layout, split_image
from .track import Finder, Track, finder_for

_IMAGES = 40
_THOROUGH = 4  # Every so many images get every look, and are tried in a mirror too.
_HALVED = 4  # Images with the board. In some, only one of two cameras may see it.


@dataclass
class _Sighting:
    images: int = 0
    found: bool = False
    picture: Grey | None = None
    tags: list[Tag] = field(default_factory=list)
    mirrored: bool = False
    inverted: bool = False  # Whether it was found with black and white swapped.
    halves_to_see: int = _HALVED  # Until it is taken for one camera, if its shape allows two.

    @property
    def settled(self) -> bool:
        return self.found and not self.halves_to_see


def _own_ids(board: AprilGrid) -> range:
    return range(board.first_id, board.first_id + board.cols * board.rows)


def _quads(tags: list[Tag], board: AprilGrid) -> Quads:
    return {tag.id - board.first_id: tag.quad for tag in tags}


def _exact_quads(image: Grey, tags: list[Tag], board: AprilGrid) -> Quads:
    """Grow the board with the layout that the tags suggest, to measure it on true corners."""
    cols = measure_columns([_quads(tags, board)]) or board.cols
    spacing = measure_spacing([_quads(tags, board)], abs(cols))
    if cols != board.cols or spacing is None:
        return {}
    for guess in (spacing, 0.8 * spacing, 0.6 * spacing):  # The detector's tags are a little small.
        view = (
            finder_for(replace(board, tag_spacing=max(guess, 0.02)))
            .advance(image, Track(), [tags])
            .last
        )
        if view and view.tags >= min(len(tags), 6):
            return {tag: view.pixels[4 * tag : 4 * tag + 4] for tag in view.whole}
    return {}


def _marked(sighting: _Sighting) -> bytes:
    assert sighting.picture is not None
    picture = cv2.cvtColor(sighting.picture, cv2.COLOR_GRAY2BGR)
    size = max(picture.shape) / 1000
    for tag in sighting.tags:
        quad = tag.quad * (-1, 1) + (picture.shape[1] - 1, 0) if sighting.mirrored else tag.quad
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


def _explain(sighting: _Sighting, board: Board) -> str:
    assert sighting.picture is not None
    ids = sorted({tag.id for tag in sighting.tags})
    dark, bright = np.quantile(sighting.picture[::4, ::4], [0.01, 0.99])
    if sighting.mirrored:
        return (
            f"The images are mirrored: flipped, one shows {len(ids)} tags. Turn off the flip in "
            "the camera's driver, and calibrate the intrinsics again."
        )
    if ids and isinstance(board, AprilGrid) and ids[len(ids) // 2] not in (own := _own_ids(board)):
        return (
            f"One shows tags {ids[0]} to {ids[-1]}, but the target file's are {own[0]} to "
            f"{own[-1]}. If that is the whole board, write tagStartId: {ids[0]} with its tagCols "
            "and tagRows."
        )
    if bright < 30:
        return f"The images are too dark: 99% of one is below {bright + 1:.0f} of 255. Add light."
    if bright - dark < 30:
        return (
            f"The images have little contrast, {dark:.0f} to {bright:.0f} of 255. Check the "
            "exposure."
        )
    if ids:
        return f"One shows tags {ids[0]} to {ids[-1]}, but not as a grid. Check the target file."
    if not isinstance(board, AprilGrid):
        return (
            "Keep all of it in view, and check its counts: a checkerboard's are of inner corners."
        )
    return "No 36h11 tag was seen. Bring the board closer, check the focus, and check its kind."


def _look(image: Grey, sighting: _Sighting, board: Board, finder: Finder) -> None:
    thorough = sighting.images % _THOROUGH == 0
    sighting.images += 1
    if sighting.picture is None:
        sighting.picture = image
    if not isinstance(board, AprilGrid):
        sighting.found = any(islice(finder.looks(image), None if thorough else 1))
        return
    for tags in finder.looks(image):
        if len(tags) > len(sighting.tags):
            sighting.picture, sighting.tags, sighting.mirrored = image, tags, False
        own = [tag for tag in tags if tag.id in _own_ids(board)]
        view = finder.advance(image, Track(), [own]).last
        if 2 * (view.tags if view else 0) <= len(own):  # It does not grow as it is described.
            exact = _exact_quads(image, own, board)
            if findings := check_layout([exact or _quads(own, board)], board, rough=not exact):
                raise CalibrationError(*findings, picture=_marked(sighting))
        sighting.found = view is not None
        if sighting.found or not thorough:
            return
    tags = next(finder.looks(np.ascontiguousarray(image[:, ::-1])), [])
    if len(tags) > 2 * len(sighting.tags) + 1:
        sighting.picture, sighting.tags, sighting.mirrored = image, tags, True


def _shows_inverted(image: Grey, finder: Finder) -> bool:
    negative = ~image
    return finder.advance(negative, Track(), finder.looks(negative)).last is not None


def _with_negatives(streams: Streams, cameras: Collection[int]) -> Streams:
    def negative(image: Image) -> Image:
        return replace(image, decode=lambda: ~image.decode()) if image.camera in cameras else image

    images = streams.images
    return replace(streams, images=lambda wanted: map(negative, images(wanted)))


def _check_size(name: str, camera: int, image: Grey, resolution: tuple[int, int]) -> None:
    height, width = image.shape
    if layout := layout_that_halves((width, height), resolution):
        evidence = f"they are {width} x {height}, and the intrinsics are for half of that"
        raise split_image(name, layout, evidence)
    if resolution != (width, height):
        turned = " A video's rotation flag is not applied." * (resolution == (height, width))
        message = (
            f"cam{camera}: its intrinsics are for {list(resolution)}, but the images of {name} are "
            f"{width} x {height}. Calibrate the intrinsics at the recorded size, or check which "
            f"topic is which camera.{turned}"
        )
        raise CalibrationError(Finding("camera-intrinsics", "error", message))


def first_look(
    streams: Streams, board: Board, resolutions: list[tuple[int, int] | None]
) -> Streams:
    """Raises unless each camera that has only images shows the board, at its resolution.

    A camera that shows it white on black, as a thermal one does, gets its images inverted.
    """
    wanted = []
    for camera in streams.cameras:
        usable = np.flatnonzero(camera.wanted & (camera.corners is None))
        wanted.append(
            np.isin(np.arange(len(camera.wanted)), usable[:: max(len(usable) // _IMAGES, 1)])
        )
    sightings = {index: _Sighting() for index, mask in enumerate(wanted) if mask.any()}
    finder = finder_for(board)
    for image in streams.images(wanted):
        name, sighting = streams.cameras[image.camera].name, sightings[image.camera]
        if sighting.settled:
            continue
        try:
            grey = image.decode()
        except UnreadableImage:
            continue
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        if resolution := resolutions[image.camera]:
            _check_size(name, image.camera, grey, resolution)
        if not resolution and sighting.halves_to_see and (layout := possible_layout(grey)):
            sighting.halves_to_see -= check_halves(name, grey, layout, finder)
        else:
            sighting.halves_to_see = 0
        if not sighting.found:
            _look(grey, sighting, board, finder)
        if not sighting.found and not sighting.tags and sighting.images % _THOROUGH == 1:
            sighting.found = sighting.inverted = _shows_inverted(grey, finder)
        if all(other.settled for other in sightings.values()):
            break
    for index, sighting in sightings.items():
        if sighting.images and not sighting.found:
            message = (
                f"cam{index}: the board is in none of {sighting.images} images spread over "
                f"{streams.cameras[index].name}. {_explain(sighting, board)}"
            )
            raise CalibrationError(
                Finding("no-target", "error", message), picture=_marked(sighting)
            )
    return _with_negatives(streams, [i for i, seen in sightings.items() if seen.inverted])
