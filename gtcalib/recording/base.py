"""What every reader of recordings offers."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from ..findings import Finding
from ..rig.values import Camera, Imu
from .streams import Streams


class Source(ABC):
    name: str  # For messages.

    def camera_topics(self) -> list[str]:
        """Those to calibrate if the user names none: each camera once."""
        return []

    def imu_topics(self) -> list[str]:
        return []

    def own_cameras(self, topics: Sequence[str]) -> tuple[tuple[Camera, ...], list[Finding]]:
        """The cameras of these topics, or of all, if the recording has the intrinsics of each."""
        return (), []

    def own_imu(self) -> Imu | None:
        """The noise of its only IMU, if the recording has that."""
        return None

    @abstractmethod
    def read(
        self, camera_topics: Sequence[str], imu_topics: Sequence[str], prefer_images: bool = False
    ) -> Streams:
        """The IMUs' samples and the images' stamps. The images themselves are read on demand."""
