"""The camera that a bag's CameraInfo messages describe."""

from collections.abc import Sequence
from dataclasses import replace

from ...errors import InputError
from ...findings import Finding, make_finding
from ...rig import ros
from ...rig.document import Section
from ...rig.values import Camera


def _camera(topic: str, info: Section, size: tuple[int, int]) -> tuple[Camera, str]:
    """And what was done to get it. Raises if the message does not describe images of this size."""
    rectified = ros.is_rectified(topic)
    full = ros.parse_full_camera(info, rectified)
    camera = ros.as_published(full, info)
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
    """From the first message that can be used. The finding says so, or why none could."""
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
