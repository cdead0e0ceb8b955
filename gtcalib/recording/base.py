"""The interface that the reader of each recording format implements."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from ..findings import Finding
from ..rig.values import Camera, Imu
from .streams import Streams


class Source(ABC):
    name: str  # For messages.

    def camera_topics(self) -> list[str]:
        """List one topic for each camera. These are calibrated if the user names none."""
        return []

    def imu_topics(self) -> list[str]:
        return []

    def own_cameras(self, topics: Sequence[str]) -> tuple[tuple[Camera, ...], list[Finding]]:
        """Return the cameras that the recording describes on these topics, or on all if none given.

        No camera is returned unless the recording has the intrinsics of every one.
        """
        return (), []

    def own_imu(self) -> Imu | None:
        """Return the IMU's noise model, if the recording describes exactly one IMU."""
        return None

    @abstractmethod
    def read(
        self, camera_topics: Sequence[str], imu_topics: Sequence[str], prefer_images: bool = False
    ) -> Streams:
        """Read the IMUs' samples and the images' stamps. The images are read on demand."""
