"""The cache of the mode `fast`: beside a kernel's source, or else in the user's cache folder."""

import os
import sys
import zlib
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from .processors import Processor
from .sources import checksum

_SUFFIX = ".kernel"
_CRC_BYTES = 4  # A checksum ends each file, because truncated code would crash the process.


def _read_code(path: Path) -> bytes | None:
    try:
        data = path.read_bytes()
    except OSError:
        return None
    code, crc = data[:-_CRC_BYTES], data[-_CRC_BYTES:]
    return code if zlib.crc32(code) == int.from_bytes(crc, "little") else None


@dataclass(frozen=True)
class Entry:
    """The place in the cache for one kernel's code for one processor."""

    module: str
    name: str
    processor: Processor

    @property
    def symbol(self) -> str:
        """The name of the kernel's function in its object file."""
        return f"{self.module}.{self.name}".replace(".", "_")

    @property
    def _stem(self) -> str:
        return f"{self.module}.{self.name}.{self.processor.label}"

    @property
    def _beside_source(self) -> Path:
        return Path(sys.modules[self.module].__file__ or "").parent / "__pycache__"

    def _paths(self) -> list[Path]:
        if chosen := os.environ.get("NUMBA_CACHE_DIR"):
            folders = [Path(chosen)]
        else:
            home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
            folders = [self._beside_source, *[Path(home, "gtcalib")] * Path(home).is_absolute()]
        return [folder / f"{self._stem}.{checksum(self.module):08x}{_SUFFIX}" for folder in folders]

    def find(self) -> Path | None:
        """Return the cached file, if there is an undamaged one."""
        return next(filter(_read_code, self._paths()), None)

    def read(self) -> bytes | None:
        return next(filter(None, map(_read_code, self._paths())), None)

    def write(self, code: bytes) -> Path | None:
        """Save the code and return its file, or None if no folder can be written."""
        for path in self._paths():
            draft = path.with_suffix(f".{os.getpid()}")
            with suppress(OSError):
                path.parent.mkdir(parents=True, exist_ok=True)
                draft.write_bytes(code + zlib.crc32(code).to_bytes(_CRC_BYTES, "little"))
                draft.replace(path)
                # Remove outdated files only beside the source. Installs may share other folders.
                for earlier in self._beside_source.glob(f"{self._stem}.*{_SUFFIX}"):
                    if earlier.name != path.name and earlier.parent == path.parent:
                        earlier.unlink()
                return path
        return None
