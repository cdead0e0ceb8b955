"""The recipe "Add a block", for a sensor whose rows are skewed: u grows with v."""

import json
import shutil

import numpy as np
import pytest

from tests.helpers import flags

PLUGIN = "factors/gtcalib_factors/"
DECLARATION = """SKEW = BlockType(
    name="skew",
    letter="q",
    kind=DOUBLE,
    owner="cam",
    field="skew",
    is_free=lambda settings, camera: settings.skew,
    prior=Prior(nominal=lambda _: 0.0, sigmas=lambda _: [0.01]),
    freed_by={"skew": True},
    shown=Shown("pixel skew", _labels(("skew", [""], ""))),
)
"""
TRUE_SKEW = 0.004


def add_skew(checkout):
    # 1. A switch, and a field for the value.
    checkout.insert_before(
        PLUGIN + "variables/settings.py", "    board_shape: bool", "    skew: bool = False\n"
    )
    estimate = PLUGIN + "variables/estimate.py"
    checkout.insert_before(estimate, "    lenses: Sequence", "    skew: Floats = 0.0\n")
    checkout.replace(estimate, '"line_delay_s"):', '"line_delay_s", "skew"):')
    # 2. The declaration.
    checkout.insert_before(PLUGIN + "variables/declarations.py", "BIAS = BlockType(", DECLARATION)
    # 3. Its place in both layouts, its effect, and its Jacobian.
    model = PLUGIN + "camera/reprojection.py"
    checkout.insert_before(model, "    line_delay=1,\n", "    skew=1,\n")
    checkout.insert_before(
        model,
        "    u_speed, v_speed =",
        "    by_skew = v - values[VALUES.middle_row]\n    ru += values[VALUES.skew] * by_skew\n",
    )
    checkout.replace(model, "u_motion + (lines", "u_motion + (by_skew,) + (lines")
    checkout.replace(model, "v_motion + (lines", "v_motion + (0.0,) + (lines")


def skewed(corner_folder, folder):
    shutil.copytree(corner_folder, folder)
    path = folder / "recording/mav0/cam0/corners.csv"
    header, *lines = path.read_text().splitlines()
    rows = (line.split(",") for line in lines)
    rows = (f"{t},{i},{float(u) + TRUE_SKEW * (float(v) - 239.5)},{v}" for t, i, u, v in rows)
    path.write_text("\n".join([header, *rows, ""]))
    return folder


@pytest.mark.long
def test_a_new_block_is_estimated_planned_and_reported(checkout, corner_folder, tmp_path):
    add_skew(checkout)
    folder = skewed(corner_folder, tmp_path / "skewed")
    checkout.python("-m", "gtcalib", "calibrate", *flags(folder))

    result = json.loads((folder / "recording-result.json").read_text())
    assert result["verdict"] == "good" and result["plan"]["cam0"]["skew"] == "nuisance"
    found = [entry["value"][0] for entry in result["estimates"] if entry["name"] == "skew"]
    np.testing.assert_allclose(found, [TRUE_SKEW, 0], atol=2e-4)
    assert [entry["seen"] for entry in result["flaws"] if entry["name"] == "skew"] == [True, False]
    assert "pixel skew" in (folder / "recording-report-imucam.html").read_text()
    # The skew moves corners by up to 1 px. The reported errors are those of the model with it.
    with_skew, without = (camera["reprojection_mean_px"] for camera in result["cameras"])
    assert with_skew == pytest.approx(without, rel=0.03)
    assert "2 passed" in checkout.pytest("tests/factors/test_declarations.py", "-k", "skew")
