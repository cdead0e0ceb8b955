"""The commands that wrote a release's files still write those files, with all their keys."""

import csv

import pytest

from scripts.programs.pin_release import INPUTS, SNAPSHOT, write_outputs
from tests.release.breaks import file_leaves, key_breaks, leaves


@pytest.fixture(scope="session")
def today(tmp_path_factory):
    folder = tmp_path_factory.mktemp("outputs")
    write_outputs(folder)
    return folder


def test_json_and_yaml_keep_their_keys(release, today):
    names = [
        path.relative_to(release)
        for path in sorted(release.rglob("*"))
        if path.suffix in (".json", ".yaml") and path.name not in (SNAPSHOT, *INPUTS)
    ]
    breaks = {
        str(name): key_breaks(file_leaves(release / name), file_leaves(today / name))
        for name in names
    }
    assert {"failed/recording-result.json", "fleet/unit/fleet-record.json"} <= breaks.keys()
    assert {name: found for name, found in breaks.items() if found} == {}


def test_tables_keep_their_columns_in_place(release, today):
    def heading(path):
        with path.open(encoding="utf-8", newline="") as file:
            return next(csv.reader(file))

    released = {path.relative_to(release): heading(path) for path in release.rglob("*.csv")}
    assert "fleet.csv" in {name.name for name in released}
    for name, columns in released.items():
        assert heading(today / name)[: len(columns)] == columns, name


def test_a_lost_key_is_noticed_and_a_new_one_is_allowed():
    old = leaves({"cameras": [{"sigma": {"a": [1, 2]}}], "findings": [], "b": None})
    new = leaves({"cameras": [{"sigma": {"a": [1], "c": 2}}], "findings": [{"d": 1}], "b": [1]})
    assert key_breaks(old, new) == []
    assert key_breaks(new, old) == ["key cameras[].sigma.c is gone", "key findings[].d is gone"]
