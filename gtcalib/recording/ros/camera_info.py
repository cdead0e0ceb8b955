"""Reads a camera's intrinsics from a bag's CameraInfo messages."""

from collections.abc import Sequence
from dataclasses import replace

from ...errors import InputError
from ...findings import Finding, make_finding
from ...rig.document import Section
from ...rig.ros import as_published, is_rectified, parse_full_camera
from ...rig.values import Camera


def _camera(topic: str, info: Section, size: tuple[int, int]) -> tuple[Camera, str]:
    """Return the message's camera, and the part of the finding's template that says how.

    Raises InputError if the message does not describe images of this size.
    """
    rectified = is_rectified(topic)
    full = parse_full_camera(info, rectified)
    camera = as_published(full, info)
    how = ", as the projection matrix of a rectified topic" * rectified
    if camera.resolution == size:
        changed = camera.lens != full.lens or camera.resolution != full.resolution
        return camera, how + ", with its binning and region of interest" * changed
    if full.resolution == size:  # Some drivers state a binning that they have applied already.
        return full, how
    raise info.error(
        f"is for {camera.resolution[0]} x {camera.resolution[1]}, but the images are {size[0]} x "
        f"{size[1]}"
    )


def described_camera(
    topic: str, infos: Sequence[Section], size: tuple[int, int]
) -> tuple[Camera | None, Finding]:
    """Read the camera from the first usable message. If there is none, the finding says why."""
    for info in infos:
        try:
            camera, how = _camera(topic, info, size)
        except InputError as error:
            fault = str(error)
            continue
        template = (
            "The lens of {topic} is read from {source}" + how + ". To find it from the images "
            "instead, pass --models auto."
        )
        finding = make_finding("lens-source", "info", template, topic=topic, source=info.place)
        return replace(camera, rostopic=topic), finding
    return None, make_finding(
        "lens-source",
        "info",
        "CameraInfo is not used, since {error}",
        topic=topic,
        source=info.place,
        error=fault.replace(": ", " ", 1),
    )
