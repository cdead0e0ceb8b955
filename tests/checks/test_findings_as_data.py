"""A finding is its code, severity, values and fix. Its message is only for people."""

import ast
import json
from dataclasses import asdict

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gtcalib import Finding
from gtcalib.checks.causes import INPUT, without_consequences
from gtcalib.findings import amounts, make_finding
from scripts.programs.common import ROOT

SOURCE = {
    path.relative_to(ROOT).as_posix(): list(ast.walk(ast.parse(path.read_text())))
    for path in ROOT.glob("gtcalib/**/*.py")
}
SOURCE_OF_NOISE = {"sensor": "imu0", "instrument": "gyroscope"}
# These show a message to the user, and the last reads results from before findings had values.
SHOWING = {
    *("gtcalib/findings.py", "gtcalib/errors.py", "gtcalib/cli/console.py"),
    *("gtcalib/jobs/corners.py", "gtcalib/jobs/imu_camera.py", "gtcalib/output/report/page.py"),
}


def test_only_the_code_that_shows_findings_reads_a_message():
    readers = {
        path
        for path, nodes in SOURCE.items()
        if any(isinstance(node, ast.Attribute) and node.attr == "message" for node in nodes)
    }
    assert {path for path in readers if "/fleet" not in path} == SHOWING


def test_every_finding_is_made_from_values():
    def makes_one_directly(node):
        return isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Finding"

    direct = {path for path, nodes in SOURCE.items() if any(map(makes_one_directly, nodes))}
    assert direct - {"gtcalib/rig/migration.py"} == {"gtcalib/findings.py"}


def test_values_are_plain_and_fill_the_message():
    finding = make_finding(
        "weak-motion",
        "warning",
        "{sensor}: along {axis:direction {sensor}}, {shift:amounts}, [{sizes:.1f}]. Pass {fix}.",
        ["--gravity", "free"],
        sensor="cam0",
        axis=np.array([0.0, -2.0, 0.1]),
        shift=amounts(np.array([0.1, 2.0, 0.3])),
        sizes=(np.float64(1), np.int64(2)),
    )
    assert finding.message == (
        "cam0: along cam0's y axis, 0.10 deg, 2.0 mm and 0.30 ms, [1.0, 2.0]. Pass --gravity free."
    )
    assert Finding(**json.loads(json.dumps(asdict(finding)))).values == finding.values


@given(st.text())
def test_a_users_text_stays_text(name):
    assert (
        make_finding("timestamps", "info", "{source}: late", source=name).message == f"{name}: late"
    )


def remaining(**by_check):
    """Each finding is given as its code, its severity and perhaps its values."""
    findings = {
        check.replace("_", "-"): [
            Finding(code, severity, "", [], *rest) for code, severity, *rest in own
        ]
        for check, own in by_check.items()
    }
    return [(e.finding.code, e.finding.severity) for e in without_consequences(findings)]


def test_a_cause_hides_its_consequences_and_takes_their_severity():
    assert remaining(
        imu_fit=[("poor-fit", "warning", SOURCE_OF_NOISE)],
        imu_noise=[("noise-model", "error", SOURCE_OF_NOISE)],
        prior=[("prior-conflict", "warning")],
    ) == [("poor-fit", "error"), ("prior-conflict", "warning")]


@pytest.mark.parametrize(("severity", "hidden"), [("info", True), ("warning", False)])
def test_a_cause_in_the_input_hides_nothing_worse_than_itself(severity, hidden):
    left = remaining(**{INPUT: [("held-samples", "info")]}, imu_noise=[("noise-model", severity)])
    assert left == [("held-samples", "info"), *[("noise-model", severity)] * (not hidden)]


@pytest.mark.parametrize(
    ("gaps", "codes"), [(1, ["clock-step"]), (2, ["timestamps", "clock-step"])]
)
def test_a_clock_step_explains_one_gap_and_no_more(gaps, codes):
    left = remaining(
        **{INPUT: [("timestamps", "info", {"source": "/imu", "gaps": gaps})]},
        clock_steps=[("clock-step", "warning", {"source": "/imu", "steps": 1})],
    )
    assert [code for code, _ in left] == codes
