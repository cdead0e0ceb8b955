import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gtcalib.simulation import lenses as simulated
from gtcalib_factors import Lens
from gtcalib_factors.camera.lens_models import LENS_MODELS
from tests.helpers import LENSES

every_lens = pytest.mark.parametrize("lens", LENSES.values(), ids=LENSES)


def rays(widest):
    angle, turn = np.meshgrid(np.linspace(0, widest, 40), np.arange(0, 6.3, 0.37))
    points = np.stack([np.sin(angle) * np.cos(turn), np.sin(angle) * np.sin(turn), np.cos(angle)])
    return 1.7 * points.reshape(3, -1).T


@every_lens
def test_projects_as_the_separately_written_model(lens):
    pixels, _, valid = lens.project(rays(2.9))
    expected, expected_valid = simulated.project(lens, rays(2.9))
    assert (valid == expected_valid).all()
    np.testing.assert_allclose(pixels[valid], expected[valid], rtol=1e-9, atol=1e-8)


@pytest.mark.parametrize(
    ("name", "project", "tolerance_px"),
    [
        ("pinhole-radtan", cv2.projectPoints, 1e-9),
        ("pinhole-radtan5", cv2.projectPoints, 1e-9),
        ("pinhole-rational", cv2.projectPoints, 1e-9),
        ("pinhole-equi", cv2.fisheye.projectPoints, 1e-7),
    ],
)
def test_projects_as_opencv(name, project, tolerance_px):
    lens, points = LENSES[name], rays(1.0)
    fu, fv, pu, pv = lens.intrinsics
    K = np.array([[fu, 0, pu], [0, fv, pv], [0, 0, 1]])
    expected = project(points[None], np.zeros(3), np.zeros(3), K, np.array(lens.distortion_coeffs))
    np.testing.assert_allclose(
        lens.project(points)[0], expected[0].reshape(-1, 2), rtol=0, atol=tolerance_px
    )


@every_lens
def test_jacobian(lens):
    points = rays(1.2 if lens.distortion_model not in ("equidistant", "fov") else 2.2)
    numerical = [
        (lens.project(points + step)[0] - lens.project(points - step)[0]) / 2e-5
        for step in 1e-5 * np.eye(3)
    ]
    np.testing.assert_allclose(
        lens.project(points)[1], np.stack(numerical, 2), rtol=1e-6, atol=1e-4
    )


@every_lens
@given(u=st.floats(60, 580), v=st.floats(40, 440))
def test_unproject_inverts_project(lens, u, v):
    bearing, valid = lens.unproject([[u, v]])
    assert valid[0]
    assert np.linalg.norm(bearing) == pytest.approx(1)
    np.testing.assert_allclose(simulated.project(lens, bearing)[0], [[u, v]], atol=1e-5)


def test_a_pixel_outside_the_image_circle_has_no_bearing():
    assert not LENSES["ds-none"].unproject([[2000.0, 0.0]])[1][0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("fisheye", (1, 1, 1, 1)), "pinhole, omni"),
        (("ds", (0, 0.5, 1, 1, 1, 1), "radtan", (0,) * 4), "use none"),
        (("omni", (1, 1, 1, 1)), "xi, fu, fv, pu, pv"),
        (("pinhole", (1, 1, 1, 1), "radtan", (0,) * 5), "k1, k2, p1, p2"),
        (("eucm", (400, 400, 320, 240, 0.5, 1)), "alpha is 400"),
        (("pinhole", (np.nan, 1, 1, 1)), "NaN"),
    ],
)
def test_refuses_a_wrong_lens(arguments, message):
    with pytest.raises(ValueError, match=message):
        Lens(*arguments)


def test_the_tests_have_a_lens_of_every_model():
    assert {name: lens.model_name for name, lens in LENSES.items()} == {m: m for m in LENS_MODELS}


@pytest.mark.parametrize(
    ("spelling", "name"),
    [("plumb_bob", "pinhole-radtan5"), ("rational_polynomial", "pinhole-rational")],
)
def test_takes_the_names_that_ros_gives_opencvs_models(spelling, name):
    lens = LENSES[name]
    assert Lens("pinhole", lens.intrinsics, spelling, lens.distortion_coeffs) == lens
