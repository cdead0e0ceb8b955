"""Whether the random walks were assumed is read from values, and from old files' messages."""

import json

import pytest

import gtcalib
from gtcalib.rig.calibration_conditions import conditions_in
from gtcalib.rig.document import Section, read_document
from gtcalib.rig.migration import finding_values
from scripts.programs.pin_release import RELEASES

OLD_RESULTS = sorted(RELEASES.glob("0.1.0-*/no-imu-file/recording-result.json"))
OLD_WORDING = "imu.csv: has no --imu file, so its noise is estimated."


def assumed(findings):
    return conditions_in(Section("result.json", {"findings": findings})).random_walks_assumed


def test_an_old_result_gets_the_values_that_a_new_one_stores(tmp_path):
    rig = OLD_RESULTS[0].parents[1] / "plain"
    gtcalib.calibrate_imu_camera(
        rig / "recording", rig / "camchain.yaml", None, rig / "target.yaml", output_dir=tmp_path
    )
    new = tmp_path / "recording-result.json"
    assert conditions_in(read_document(new)).random_walks_assumed
    (finding,) = json.loads(new.read_text())["findings"]
    keys = finding["values"]["assumed_random_walks"].keys()

    assert len(OLD_RESULTS) == 2
    for path in OLD_RESULTS:
        old = json.loads(path.read_text())
        (finding,) = old["findings"]
        walks = {key: old["imus"][0][f"{key}_random_walk"] for key in keys}
        assert finding_values(Section("finding", finding)) == {"assumed_random_walks": walks}


@pytest.mark.parametrize(
    ("finding", "expected"),
    [
        ({"message": "Reworded.", "values": {"assumed_random_walks": {}}}, True),
        ({"message": OLD_WORDING, "values": {}}, False),
        ({"message": OLD_WORDING}, True),
        ({"message": "imu.csv: is 12 times noisier than its file says."}, False),
        ({"message": OLD_WORDING, "code": "timestamps"}, False),
    ],
)
def test_a_message_is_read_only_if_the_finding_has_no_values(finding, expected):
    assert assumed([{"code": "noise-model"} | finding]) == expected


@pytest.mark.parametrize("findings", ["text", ["text"], [{"values": 3}]])
def test_damaged_findings_are_refused(findings):
    with pytest.raises(gtcalib.InputError, match=r"result\.json: findings"):
        assumed(findings)
