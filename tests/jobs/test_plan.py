"""The plan says what is estimated, and the result agrees with it."""

import json
import math
import pickle
from dataclasses import replace

import numpy as np
import pytest

from gtcalib import CalibrationError, Options, calibrate_imu_camera
from gtcalib.plan import WORLD, Setup, make_plan
from tests.helpers import assert_true, calibrate, inputs, simulate

SIMULATION = simulate(duration_s=15)
SETUP = Setup(cameras=2, imus=1, scene_variables=("board_shape", "corner_offsets"))


def role(owner, name, setup=SETUP, **options):
    return make_plan(Options(**options), setup).roles[owner][name]


@pytest.mark.parametrize(
    ("owner", "name", "options", "by_default", "then"),
    [
        ("cam1", "line_delay", {"rolling_shutter": True}, "nuisance", "exported"),
        ("cam0", "lens", {"refine_intrinsics": True}, "nuisance", "exported"),
        ("cam0", "timeshift", {"estimate_timeshift": False}, "exported", "fixed"),
        ("cam0", "noise", {"corner_sigma_px": 1.0}, "nuisance", "fixed"),
        ("imu0", "imu_intrinsics", {"imu_models": ("calibrated",)}, "nuisance", "fixed"),
        (
            "imu0",
            "imu_levers",
            {"imu_models": ("scale-misalignment-size-effect",)},
            "fixed",
            "exported",
        ),
        ("imu0", "bias_drift", {"bias_model": "constant"}, "nuisance", "fixed"),
        ("imu0", "noise", {"estimate_noise": True}, "nuisance", "exported"),
        (WORLD, "gravity_norm", {"gravity_norm": 9.81}, "nuisance", "fixed"),
        (WORLD, "gravity_norm", {"gravity_norm": None}, "nuisance", "exported"),
        (WORLD, "corner_offsets", {"paper_model": True}, "nuisance", "fixed"),
    ],
)
def test_an_option_changes_a_role(owner, name, options, by_default, then):
    assert (role(owner, name), role(owner, name, **options)) == (by_default, then)


def test_the_papers_model_has_no_nuisance_parameter():
    roles = make_plan(Options(paper_model=True), SETUP).roles
    assert {own for owner in roles.values() for own in owner.values()} == {"fixed", "exported"}


def test_cameras_alone_estimate_only_what_images_can_show():
    plan = make_plan(Options(), replace(SETUP, imus=0, lens_models=("auto",) * 2))
    free = {(o, n): r for o, own in plan.roles.items() for n, r in own.items() if r != "fixed"}
    assert free == {
        **{(camera, "lens"): "exported" for camera in ("cam0", "cam1")},
        **{(camera, "noise"): "nuisance" for camera in ("cam0", "cam1")},
        ("cam1", "T_imu_cam"): "exported",
        (WORLD, "board_shape"): "nuisance",
    }


def test_options_are_equal_only_if_they_give_the_same_plan():
    default, fixed = Options(), Options(gravity_norm=9.81)
    assert default != fixed and len({default, fixed, Options()}) == 2
    assert replace(default, gravity_norm=9.81) == fixed
    assert pickle.loads(pickle.dumps(replace(default, threads=None))) == default


@pytest.mark.parametrize(
    "options",
    [{}, {"paper_model": True}, {"rolling_shutter": True, "gravity_norm": 9.81}],
    ids=str,
)
def test_the_stored_plan_lists_exactly_what_was_estimated(options, tmp_path):
    result = calibrate_imu_camera(*inputs(SIMULATION), Options(**options), output_dir=tmp_path)
    content = json.loads((tmp_path / "recording-result.json").read_text())
    plan, shown = content["plan"], {(e["owner"] or WORLD, e["name"]) for e in content["estimates"]}
    assert plan == result.plan and content["solver"]["kernels"] in ("fast", "numba", "checked")
    for owner, roles in plan.items():
        for name in roles.keys() & {
            "lens",
            "line_delay",
            "imu_intrinsics",
            "board_shape",
            "gravity_norm",
        }:
            assert (roles[name] != "fixed") == ((owner, name) in shown), (owner, name)
    camchain = (tmp_path / "recording-camchain-imucam.yaml").read_text()
    assert ("line_delay" in camchain) == (plan["cam0"]["line_delay"] == "exported")


def test_a_refinement_that_never_ran_is_not_in_the_plan(tmp_path):
    with pytest.raises(CalibrationError):
        about_one_axis = simulate(duration_s=15, turn_scale=(0, 0, 1))
        calibrate_imu_camera(*inputs(about_one_axis), output_dir=tmp_path)
    content = json.loads((tmp_path / "recording-result.json").read_text())
    assert content["cameras"] and "nuisance" not in json.dumps(content["plan"])


def test_a_run_that_was_stopped_has_no_nuisance_parameters(tmp_path):
    with pytest.raises(CalibrationError):
        calibrate_imu_camera(*inputs(SIMULATION), Options(max_iterations=1), output_dir=tmp_path)
    content = json.loads((tmp_path / "recording-result.json").read_text())
    assert content["plan"] and "nuisance" not in json.dumps(content["plan"])


@pytest.mark.parametrize("paper_model", [False, True])
def test_an_infinite_huber_bound_means_no_robust_loss(paper_model):
    unbounded = calibrate(SIMULATION, huber_px=math.inf, paper_model=paper_model)
    wide = calibrate(SIMULATION, huber_px=1e6, paper_model=paper_model)
    assert unbounded.verdict == "good"
    assert_true(unbounded, SIMULATION, deg=0.1, mm=2, ms=0.1)
    for a, b in zip(unbounded.cameras, wide.cameras, strict=True):
        np.testing.assert_allclose(a.T_cam_imu, b.T_cam_imu, atol=1e-9)
        np.testing.assert_allclose(a.sigma.translation_m, b.sigma.translation_m, rtol=1e-6)
