import json
import shutil

import numpy as np
import pytest

from gtcalib import Checkerboard, read_camchain
from gtcalib.frontends.board.scene import BoardScene
from gtcalib.intrinsics.guess import find_lens
from gtcalib.simulation.lenses import project
from gtcalib.simulation.saving import save_simulation
from gtcalib_factors import CameraViews, Lens
from gtcalib_factors.camera.lens_change import centre_focal_px
from gtcalib_factors.geometry import rotations
from scripts.programs import common
from tests.browser import open_page
from tests.helpers import LENSES, assert_close, simulate

BOARD = Checkerboard(9, 9, 0.05, 0.05)


@pytest.fixture
def cameras(run, tmp_path):
    """The exit status, and the JSON."""

    def cameras(bag, target, *flags):
        status, output = run(
            "cameras", "--bag", bag, "--target", target, "--output-dir", tmp_path / "out", *flags
        )
        assert status < 2, output
        return status, json.loads((tmp_path / f"out/{bag.name}-result-cam.json").read_text())

    return cameras


def codes(result):
    return {entry["code"] for entry in result["findings"] if entry["severity"] != "info"}


def test_euroc(cameras, data, tmp_path):
    folder = data / "euroc-stereo-52"
    flags = "--topics", "/cam0/image_raw", "/cam1/image_raw", "--models", *["pinhole-radtan"] * 2
    status, result = cameras(folder, folder / "target.yaml", *flags, "--dont-show-report")
    assert (status, result["verdict"]) == (0, "good")
    assert max(camera["reprojection_rms_px"] for camera in result["cameras"]) <= 0.4
    ours, published = map(
        read_camchain, (tmp_path / f"out/{folder.name}-camchain.yaml", folder / "camchain.yaml")
    )
    for a, b in zip(ours, published, strict=True):
        assert a.lens.intrinsics[:2] == pytest.approx(b.lens.intrinsics[:2], rel=0.005)
    assert np.linalg.norm((ours[1].T_cn_cnm1 - published[1].T_cn_cnm1)[:3, 3]) < 1e-3
    page = open_page(tmp_path / f"out/{folder.name}-report-cam.html", tmp_path)
    assert len(page["charts"]) == 4 and (page["requests"], page["clipped"]) == (0, 0)


@pytest.mark.parametrize("bend_m", [(2e-3, 0, 0), (0, -2e-3, 0), (1e-3, 1e-3, -1e-3)], ids=str)
def test_a_bent_board(cameras, bend_m, tmp_path):
    simulation = simulate(duration_s=20, camera_rate_hz=3, board_bend_m=bend_m)
    save_simulation(simulation, tmp_path, "corners")
    files = tmp_path / "recording", tmp_path / "target.yaml", "--models", "pinhole-radtan"
    flat, found = cameras(*files, "--paper-model")[1], cameras(*files)[1]
    true = simulation.cameras[0].lens.intrinsics[:2]
    assert found["cameras"][0]["intrinsics"][:2] == pytest.approx(true, rel=0.0015)
    assert flat["cameras"][0]["intrinsics"][:2] != pytest.approx(true, rel=0.0015)
    shape = [found["board_shape"][key] for key in ("sag_x_m", "sag_y_m", "twist_m")]
    assert shape == pytest.approx(bend_m, abs=1e-4) and flat["board_shape"] is None
    assert found["verdict"] == "good" and "board-shape" in str(found["findings"])


def test_tumvi_with_each_wide_model(run, cameras, data, tmp_path):
    folder, corners = data / common.TUMVI, tmp_path / "corners"
    target = folder / "target.yaml"
    assert run("detect", "--bag", folder, "--target", target, "--output-dir", corners)[0] == 0
    for model in ("ds-none", "eucm-none", "omni-radtan", "pinhole-equi"):
        result = cameras(corners, target, "--models", model)[1]
        assert result["verdict"] == "good", model
        assert max(camera["reprojection_mean_px"] for camera in result["cameras"]) < 0.1, model
    for ours, published in zip(
        result["cameras"], read_camchain(folder / "camchain.yaml"), strict=True
    ):
        assert ours["intrinsics"][:2] == pytest.approx(published.lens.intrinsics[:2], rel=0.005)
    assert "camera-intrinsics" in codes(
        cameras(corners, target, "--models", "pinhole-none", "--bag-freq", 2)[1]
    )


def test_intrinsics_that_trade_off_leave_the_focal_length_well_known(cameras, tmp_path):
    bag = save_simulation(simulate(duration_s=12), tmp_path / "rig", "corners")
    status, result = cameras(bag, tmp_path / "rig/target.yaml", "--models", "ds-none")
    assert status == 0 and "weak-motion" not in codes(result)


def test_tumvi_from_nothing_but_the_recording(run, data, tmp_path):
    folder = data / common.TUMVI
    flags = "--target", folder / "target.yaml", "--models", "pinhole-equi", "pinhole-equi"
    status, output = run("calibrate", "--bag", folder, *flags, "--output-dir", tmp_path)
    assert status == 0 and "Verdict: good" in output, output
    ours, published = map(
        common.read_extrinsics,
        (tmp_path / f"{folder.name}-camchain-imucam.yaml", folder / "reference/published.yaml"),
    )
    assert_close(ours, published, deg=0.15, mm=3, ms=0.3)


@pytest.mark.parametrize(("model", "good"), [("eucm-none", True), ("pinhole-radtan", False)])
def test_calibrate_knows_whether_the_model_suits_a_fisheye(run, data, tmp_path, model, good):
    folder = data / common.TUMVI_CORNERS
    flags = "--target", folder / "target.yaml", "--models", model, "--resolution", 512, 512
    output = run("calibrate", "--bag", folder, *flags, "--bag-freq", 2, "--output-dir", tmp_path)[1]
    assert ("Verdict: good" if good else "[camera-intrinsics]") in output, output
    assert good or "Verdict: good" not in output


def test_photos_of_a_checkerboard(cameras, data, tmp_path):
    bag = tmp_path / "photos"
    shutil.copytree(data / "samples/checkerboard", bag / "cam0")
    target = tmp_path / "target.yaml"
    target.write_text(
        "target_type: checkerboard\ntargetCols: 12\ntargetRows: 8\nrowSpacingMeters: "
        "0.08\ncolSpacingMeters: 0.08\n"
    )
    status, result = cameras(bag, target, "--models", "pinhole-radtan")
    assert status == 0 and result["cameras"][0]["frames"] == 13
    assert result["cameras"][0]["reprojection_rms_px"] < 0.5


def test_photos_without_partners_are_refused(run, data, tmp_path):
    for camera in ("cam0", "cam1"):
        shutil.copytree(data / "samples/checkerboard", tmp_path / camera)
    (tmp_path / "cam1/left-0007.png").unlink()
    target = data / "euroc-stereo-52/target.yaml"
    status, output = run("cameras", "--bag", tmp_path, "--target", target, "--models", "ds-none")
    assert status == 2 and "equally many" in output


def random_lens(random, model, view_deg):
    """With that field of view across its 640 pixels."""
    leading, coefficients = {
        "pinhole-radtan": (
            (),
            random.uniform((-0.15, 0.02, -1e-3, -1e-3), (0.05, 0.05, 1e-3, 1e-3)),
        ),
        "pinhole-equi": ((), random.uniform(-1, 1, 4) * (0.02, 3e-3, 3e-4, 3e-5)),
        "pinhole-fov": ((), random.uniform(0.6, 1.0, 1)),
        "omni-radtan": (
            random.uniform(1, 1.8, 1),
            random.uniform(-1, 1, 4) * (0.05, 0.01, 1e-3, 1e-3),
        ),
        "eucm-none": (random.uniform((0.5, 0.9), (0.65, 1.1)), ()),
        "ds-none": (random.uniform((-0.25, 0.52), (0.0, 0.6)), ()),
    }[model]

    def lens(*intrinsics):
        example = LENSES[model]
        return Lens(
            example.camera_model,
            (*leading, *intrinsics),
            example.distortion_model,
            tuple(coefficients),
        )

    half = np.radians(view_deg / 2)
    focal = 320 / project(lens(1, 1, 0, 0), np.array([[np.sin(half), 0, np.cos(half)]]))[0][0, 0]
    return lens(focal, focal * random.uniform(0.99, 1.01), *random.uniform(305, 335, 2))


def random_views(random, lens, view_deg):
    points, half, images = BOARD.points, np.radians(view_deg / 2), []
    while len(images) < 30:
        off, around = 0.8 * half * np.sqrt(random.random()), random.uniform(0, 2 * np.pi)
        towards = rotations.exp(off * np.array([np.cos(around), np.sin(around), 0]))
        tilt = rotations.exp(np.append(random.uniform(-0.6, 0.6, 2), random.uniform(-2, 2)))
        distance = 0.2 / np.tan(min(half, 1.2) * random.uniform(0.3, 0.6))
        seen = ((points - points.mean(axis=0)) @ tilt.T + (0, 0, distance)) @ towards.T
        pixels, valid = project(lens, seen)
        valid &= seen[:, 2] > np.cos(half) * np.linalg.norm(seen, axis=1)
        if valid.sum() >= 30:
            images.append((points[valid], pixels[valid] + random.normal(0, 0.2, (valid.sum(), 2))))
    frames = np.repeat(np.arange(30), [len(points) for points, _ in images])
    return CameraViews(
        Lens("pinhole", (1, 1, 0, 0)), frames, *map(np.vstack, zip(*images, strict=True))
    )


@pytest.mark.parametrize("first", range(4))
def test_a_hundred_random_lenses(first):
    for seed in range(first, 100, 4):
        random, view_deg = np.random.default_rng(seed), 40 + 160 * seed / 99
        models = ["pinhole-equi", "omni-radtan", "eucm-none", "ds-none"]
        models += ["pinhole-radtan"] * 3 * (view_deg < 100) + ["pinhole-fov"] * (view_deg < 160)
        model = random.choice(models)
        lens = random_lens(random, model, view_deg)
        views = random_views(random, lens, view_deg)
        found = find_lens("cam0", BoardScene(BOARD), views, (640, 640), model)[0]
        # A narrow lens pins its focal length and its centre less.
        slack = max(1, 100 / view_deg) ** 2
        assert centre_focal_px(found) == pytest.approx(centre_focal_px(lens), rel=0.003 * slack), (
            seed,
            found,
            lens,
        )
        assert found.intrinsics[-2:] == pytest.approx(lens.intrinsics[-2:], abs=2 * slack), (
            seed,
            found,
            lens,
        )


def test_errors_match_their_sigmas(cameras, tmp_path):
    scores = []
    for seed in range(8):
        simulation = simulate(seed=seed, camera_rate_hz=2, outlier_share=0.01)
        bag = save_simulation(simulation, tmp_path / str(seed), "corners")
        entry = cameras(bag, bag.parent / "target.yaml", "--models", "pinhole-radtan")[1][
            "cameras"
        ][1]
        true, T, sigma = simulation.cameras[1], np.array(entry["T_cn_cnm1"]), entry["sigma"]
        errors = [
            *np.subtract(entry["intrinsics"], true.lens.intrinsics),
            *np.degrees(rotations.log(T[:3, :3] @ true.T_cn_cnm1[:3, :3].T)),
            *(T - true.T_cn_cnm1)[:3, 3],
        ]
        scores += [
            *np.divide(errors, sigma["intrinsics"] + sigma["rotation_deg"] + sigma["translation_m"])
        ]
    assert 0.7 < np.sqrt(np.mean(np.square(scores))) < 1.4


def test_a_board_that_is_never_tilted_is_not_good(cameras, tmp_path):
    simulation = simulate(
        LENSES["pinhole-none"], camera_rate_hz=1, turn_scale=(0, 0, 0), move_scale=0.05
    )
    bag = save_simulation(simulation, tmp_path / "flat", "corners")
    assert "weak-motion" in codes(
        cameras(bag, bag.parent / "target.yaml", "--models", "pinhole-none")[1]
    )


def test_cameras_that_never_see_the_board_together(cameras, corner_folder, tmp_path):
    bag = shutil.copytree(corner_folder / "recording", tmp_path / "apart")
    for camera, part in enumerate((np.s_[:10_000], np.s_[-10_000:])):
        header, *lines = (
            (path := bag / f"mav0/cam{camera}/corners.csv").read_text().splitlines(True)
        )
        path.write_text("".join([header, *lines[part]]))
    status, result = cameras(bag, corner_folder / "target.yaml", "--models", "pinhole-radtan")
    assert (status, codes(result)) == (1, {"no-overlap"}) and not list(tmp_path.glob("out/*.yaml"))
