"""Interprets image topics by ROS's naming conventions."""

import re
from collections.abc import Collection

from ...rig.ros import is_rectified

# What image_transport adds to a topic's name.
TRANSPORTS = ("compressed", "ffmpeg", "foxglove", "h264", "h265")
_NOT_A_CAMERA = re.compile(r"depth|disparity|confidence", re.IGNORECASE)
# The names under which image_proc publishes one camera's images, the least processed first.
_STAGES = (
    *("image_raw", "image", "image_mono", "image_color"),
    *("image_rect", "image_rect_raw", "image_rect_color"),
)


def without_transport(topic: str) -> str:
    base, _, last = topic.rpartition("/")
    return base if base and last in TRANSPORTS else topic


def camera_info_topics(topic: str) -> list[str]:
    """List the topics that may hold an image topic's CameraInfo, the usual one first."""
    base = without_transport(topic)
    namespace, slash, _ = base.rpartition("/")
    return [f"{namespace}{slash}camera_info", f"{base}/camera_info"]


def one_for_each_camera(topics: Collection[str]) -> list[str]:
    """Pick one topic for each camera, leaving out depth maps and compressed or processed copies."""
    pictures = [topic for topic in topics if not _NOT_A_CAMERA.search(topic)] or topics
    chosen: dict[str, str] = {}

    def camera_and_rank(topic: str) -> tuple[str, bool, int, int]:
        base = without_transport(topic)
        namespace, _, last = base.rpartition("/")
        stage = _STAGES.index(last) if last in _STAGES else -1
        return f"{namespace}/" if stage >= 0 else base, is_rectified(topic), stage, len(topic)

    for topic in sorted(pictures, key=camera_and_rank):
        if topic.rpartition("/")[0] not in topics:
            chosen.setdefault(camera_and_rank(topic)[0], topic)
    return sorted(chosen.values())
