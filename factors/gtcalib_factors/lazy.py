"""Exports that are imported on first use, so that importing a package does not load gtsam."""

import ast
import sys
from collections.abc import Callable
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any


@cache
def _exporting_modules(package: str) -> dict[str, str]:
    """Map each name that the package imports under `if TYPE_CHECKING:` to its relative module."""
    source = Path(sys.modules[package].__file__ or "").read_text(encoding="utf-8")
    return {
        alias.name: f".{statement.module}"
        for block in ast.parse(source).body
        if isinstance(block, ast.If)
        for statement in block.body
        if isinstance(statement, ast.ImportFrom)
        for alias in statement.names
    }


def lazy_exports(package: str) -> Callable[[str], Any]:
    """Return a module `__getattr__` that performs the package's imports for type checkers.

    The `if TYPE_CHECKING:` block of the package's `__init__.py` is thus the only list of its
    exports, and each of them is imported when it is first used.
    """

    def load(name: str) -> Any:
        if (module := _exporting_modules(package).get(name)) is None:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        value = getattr(import_module(module, package), name)
        setattr(sys.modules[package], name, value)
        return value

    return load
