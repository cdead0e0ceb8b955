"""The steps that find cameras' lenses from their images, for `cameras` and `calibrate --models`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gtcalib_factors import Lens

from ..errors import InputError, collecting, unless_failed
from ..findings import Finding
from ..frontends.board.corners import CameraCorners, sightings
from ..frontends.board.layout_checks import check_layout, whole_tags
from ..intrinsics.guess import choose_lens, find_lens
from ..intrinsics.selection import LensChoice
from ..options import AUTO
from ..recording.streams import CameraStream, Streams
from ..rig.boards import AprilGrid, Board
from ..rig.values import Camera

_MOST_OUTSIDE = 0.02  # Of the corners. A few outliers may lie outside the image, but no more.


@dataclass(frozen=True, eq=False)
class FoundLens:
    camera: Camera
    sightings: CameraCorners
    rough_px: float  # The median error of an equidistant lens.


def _placeholder(stream: CameraStream, resolution: tuple[int, int] | None) -> Camera:
    """The stream's camera, with a lens that stands in until one is found."""
    size = stream.resolution or resolution
    if size is None:
        raise InputError(
            f"{stream.name}: does not say how large the images were. Give --resolution W H."
        )
    return Camera(Lens("pinhole", (1.0, 1.0, 0.0, 0.0)), size, stream.topic)


def _chosen(name: str, choice: LensChoice) -> Finding:
    errors = ", ".join(f"{px:.3f} px for {model}" for model, px in choice.held_out_px.items())
    message = (
        f"{name}: its lens is found from the images, as {choice.model}. That is the simplest model "
        f"that held-out images support, whose errors are {errors}. --models sets another."
    )
    return Finding("lens-source", "info", message)


def find_lenses(
    streams: Streams, models: Sequence[str], resolution: tuple[int, int] | None, board: Board
) -> tuple[list[FoundLens], list[Finding]]:
    """`streams` have their corners. `resolution` serves those that do not know their own."""
    found = []
    with collecting() as findings:
        for index, (stream, model) in enumerate(zip(streams.cameras, models, strict=True)):
            camera = _placeholder(stream, resolution)
            seen, of_stamps = sightings(f"cam{index}", stream, camera, board)
            findings += of_stamps
            if isinstance(board, AprilGrid):
                findings += unless_failed(check_layout(whole_tags(stream), board))
            size = camera.resolution
            if np.mean((seen.views.pixels > np.add(size, 1)).any(axis=1)) > _MOST_OUTSIDE:
                raise InputError(
                    f"{stream.name}: has corners outside {size[0]} x {size[1]}. Check --resolution."
                )
            if model == AUTO:
                lens, rough_px, choice = choose_lens(f"cam{index}", seen.views, size)
                findings.append(_chosen(f"cam{index}", choice))
            else:
                lens, rough_px = find_lens(f"cam{index}", seen.views, size, model)
            seen = replace(seen, views=seen.views.with_lens(lens))
            found.append(FoundLens(replace(camera, lens=lens), seen, rough_px))
    return found, findings
