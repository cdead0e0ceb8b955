"""The recipes of docs/development.md are followed step by step, on a copy of the source."""

import os
import shutil
import subprocess
import sys

import pytest

from scripts.programs.common import ROOT


class Checkout:
    def __init__(self, root):
        self.root = root
        for name in ("gtcalib", "factors", "scripts", "tests"):  # With their compiled kernels.
            shutil.copytree(ROOT / name, root / name, ignore=shutil.ignore_patterns("0.1.0-*"))
        shutil.copy(ROOT / "pyproject.toml", root)

    def write(self, path, text):
        (self.root / path).write_text(text)

    def replace(self, path, old, new):
        """Edit a file. If `old` has gone, the recipe in the manual is probably outdated too."""
        text = (self.root / path).read_text()
        assert old in text, f"{path} no longer has {old!r}"
        self.write(path, text.replace(old, new))

    def insert_before(self, path, anchor, new):
        self.replace(path, anchor, new + anchor)

    def python(self, *arguments):
        """Run Python on the copy, and return what it printed. It must succeed."""
        paths = os.pathsep.join(map(str, (self.root, self.root / "factors")))
        done = subprocess.run(
            [sys.executable, *map(str, arguments)],
            cwd=self.root,
            env=os.environ | {"PYTHONPATH": paths},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def pytest(self, *arguments):
        return self.python("-m", "pytest", "-q", "-p", "no:cacheprovider", *arguments)


@pytest.fixture
def checkout(tmp_path):
    return Checkout(tmp_path / "checkout")
