"""The commands that wrote a release's files still write those files, with all their keys."""

import csv
import json

import pytest

from scripts.programs.pin_release import INPUTS, SNAPSHOT, write_outputs
from tests.release.breaks import file_leaves, key_breaks, leaves, lost


@pytest.fixture(scope="session")
def today(tmp_path_factory):
    folder = tmp_path_factory.mktemp("outputs")
    write_outputs(folder)
    return folder


def test_files_keep_their_keys(release, today):
    names = [
        path.relative_to(release)
        for path in sorted(release.rglob("*"))
        if path.suffix in (".json", ".yaml", ".urdf") and path.name not in (SNAPSHOT, *INPUTS)
    ]
    breaks = {
        str(name): key_breaks(file_leaves(release / name), file_leaves(today / name))
        for name in names
    }
    assert {"failed/recording-result.json", "fleet/unit/fleet-record.json"} <= breaks.keys()
    assert {name: found for name, found in breaks.items() if found} == {}


def test_results_keep_the_names_by_which_programs_find_an_entry(release, today):
    def names(path):
        result = json.loads(path.read_text())
        return [
            *(finding["code"] for finding in result["findings"]),
            *((flaw["name"], flaw["owner"]) for flaw in result.get("flaws", ())),
            *(
                (entry["name"], entry["owner"], entry["labels"], entry["units"])
                for entry in result.get("estimates", ())
            ),
        ]

    released = {path.relative_to(release): names(path) for path in release.glob("*/*-result.json")}
    assert any(released.values())
    for name, entries in released.items():
        assert lost("entry", entries, names(today / name)) == [], name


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
