"""Exports that load on first use, so that importing a package does not load gtsam."""

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any


def lazy_exports(package: str, names: Mapping[str, tuple[str, ...]]) -> Callable[[str], Any]:
    """A module `__getattr__` that finds each name in the module under which it is listed."""

    def load(name: str) -> Any:
        for module, exported in names.items():
            if name in exported:
                return getattr(import_module(module, package), name)
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return load
