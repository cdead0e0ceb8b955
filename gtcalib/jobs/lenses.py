"""The steps that find cameras' lenses from their images, for `cameras` and `calibrate --models`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gtcalib_factors import Lens

from ..diagnosis.board import check_layout, whole_tags
from ..errors import CalibrationError, Finding, InputError
from ..estimation.lens_guess import find_lens
from ..estimation.measurements import Sightings, sightings
from ..recording.streams import Streams
from ..rig.boards import AprilGrid, Board
from ..rig.values import Camera


@dataclass(frozen=True, eq=False)
class FoundLens:
    camera: Camera
    sightings: Sightings
    rough_px: float  # The median error of an equidistant lens.


def find_lenses(
    streams: Streams,
    models: Sequence[str],
    resolution: tuple[int, int] | None,
    board: Board,
    findings: list[Finding],
) -> list[FoundLens]:
    """`streams` have their corners. `resolution` serves those that do not know their own."""
    found = []
    for index, (stream, model) in enumerate(zip(streams.cameras, models, strict=True)):
        size = stream.resolution or resolution
        if size is None:
            raise InputError(
                f"{stream.name}: does not say how large the images were. Give --resolution W H."
            )
        camera = Camera(Lens("pinhole", (1.0, 1.0, 0.0, 0.0)), size, stream.topic)
        seen = sightings(f"cam{index}", stream, camera, board, findings)
        if isinstance(board, AprilGrid) and (faults := check_layout(whole_tags(stream), board)):
            raise CalibrationError(*faults)
        if np.mean((seen.views.pixels > np.add(size, 1)).any(axis=1)) > 0.02:
            raise InputError(
                f"{stream.name}: has corners outside {size[0]} x {size[1]}. Check --resolution."
            )
        seen.views.lens, rough_px = find_lens(f"cam{index}", seen.views, size, model)
        found.append(FoundLens(replace(camera, lens=seen.views.lens), seen, rough_px))
    return found
