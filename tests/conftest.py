import gc
import os

import pytest
from hypothesis import settings

from scripts.programs import common

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
gc.set_threshold(200_000)  # As the command does: imports leave many objects to search through.


def pytest_collection_modifyitems(items):
    """Long tests go first, or one process would be left with them at the end."""
    items.sort(key=lambda item: item.get_closest_marker("long") is None)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("GTCALIB_NO_SKIPS"):
        report.outcome = "failed"
        report.longrepr = f"GTCALIB_NO_SKIPS is set, but: {report.longrepr[2]}"
    return report


@pytest.fixture(scope="session")
def data():
    if not (common.DATA / common.EUROC).is_dir():
        pytest.skip(f"no real recordings in {common.DATA}; set GTCALIB_DATA")
    return common.DATA


@pytest.fixture
def run(capsys):
    """Run a command in this process: its exit status, and all that it printed."""
    from gtcalib.cli.main import main

    def run(*arguments):
        capsys.readouterr()
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        return status, "".join(capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def corner_folder(tmp_path_factory):
    """A simulation's output folder, for tests that only read it."""
    from gtcalib.simulation.saving import save_simulation
    from tests.helpers import simulate

    folder = tmp_path_factory.mktemp("corners")
    save_simulation(simulate(duration_s=15), folder, "corners")
    return folder
