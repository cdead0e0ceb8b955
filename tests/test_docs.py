import re
import shutil
import subprocess
import sys

import pytest

from scripts.programs.common import ROOT


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


@pytest.mark.parametrize("page", ["docs/python.md", "docs/factors.md"])
def test_the_examples_run(page, corner_folder, tmp_path):
    folder, code = shutil.copytree(corner_folder, tmp_path / "sim"), blocks(page, "python")
    assert len(code) >= 2
    subprocess.run([sys.executable, "-c", "\n".join(code)], cwd=folder, check=True)


def test_the_readme_from_a_blank_sheet_to_odometry(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for line in blocks("README.md", "sh")[-1].splitlines():
        status, output = run(*line.partition("#")[0].split()[1:])
        assert status == 0, output
    assert (tmp_path / "openvins/kalibr_imucam_chain.yaml").exists()


def test_each_finding_has_its_entry():
    source = "".join(path.read_text() for path in ROOT.glob("gtcalib/**/*.py"))
    used = set(re.findall(r'(?:[Ff]inding|failure)\(\s*"([a-z-]+)"', source))
    entries = set(re.findall(r"### `(.*)`", (ROOT / "docs/troubleshooting.md").read_text()))
    assert len(used) > 15 and used <= entries
    assert all(f'"{code}"' in source for code in entries)


def test_each_equation_is_where_the_manual_says():
    rows = re.findall(r"`(\w+)` in `([\w/]+\.py)`", (ROOT / "docs/factors.md").read_text())
    assert len(rows) >= 8
    for function, path in rows:
        assert f"def {function}(" in (ROOT / "factors/gtcalib_factors" / path).read_text()
