"""Which reader a path needs, and what its outputs are called."""

from collections.abc import Sequence
from pathlib import Path
from typing import Protocol

from ..errors import InputError
from .folder import Folder
from .streams import Streams


class Source(Protocol):
    def camera_topics(self) -> list[str]: ...

    def imu_topics(self) -> list[str]: ...

    def read(
        self, camera_topics: Sequence[str], imu_topics: Sequence[str], prefer_images: bool = False
    ) -> Streams:
        """The IMUs' samples and the images' stamps. The images themselves are read on demand."""


def open_source(path: Path) -> Source:
    if not path.exists():
        raise InputError(f"{path}: does not exist. Point --bag at a bag or a folder.")
    if path.is_dir() and not (path / "metadata.yaml").is_file():
        stores = sorted([*path.glob("*.db3"), *path.glob("*.mcap")])
        if not stores:
            return Folder(path)
        if len(stores) > 1:
            raise InputError(
                f"{path}: has {len(stores)} bag files and no metadata.yaml. Point --bag at one "
                "of them, or run `ros2 bag reindex` on the folder."
            )
        path = stores[0]
    from .bag import Bag  # rosbags is slow to import.

    return Bag(path)


def output_place(path: Path) -> tuple[Path, str]:
    """The folder that a recording lies in, and its name without an extension or `mav0`."""
    path = path.resolve() if path.name in ("", "..") else path
    if path.name == "mav0":
        path = path.resolve().parent if path.parent.name in ("", "..") else path.parent
    return path.parent, path.name if path.is_dir() else path.stem
