import pytest
import yaml

from scripts.programs.pin_release import RELEASES, SNAPSHOT

FOLDERS = sorted(path.parent for path in RELEASES.glob(f"*/{SNAPSHOT}"))
assert FOLDERS, f"{RELEASES} has no release"


@pytest.fixture(scope="session", params=FOLDERS, ids=lambda folder: folder.name)
def release(request):
    """The folder with a release's interface and the files that it wrote. Do not write to it."""
    return request.param


@pytest.fixture(scope="session")
def snapshot(release):
    return yaml.safe_load((release / SNAPSHOT).read_text())
