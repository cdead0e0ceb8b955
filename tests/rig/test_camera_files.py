"""Other programs' camera files. OpenCV itself writes its own."""

import cv2
import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from gtcalib import InputError, read_camchain
from gtcalib.rig import ros
from gtcalib.rig.document import Section, read_document
from gtcalib.rig.opencv import pinhole_lens
from gtcalib_factors import Lens

K = np.array([[410.5, 0, 322.25], [0, 408.0, 238.5], [0, 0, 1]])
INTRINSICS = (410.5, 408.0, 322.25, 238.5)
D = [-0.25, 0.06, 2e-4, -1e-4, 0.01, 0.02, 0.003, 0.001]
P = [380.0, 0, 330.0, -42.0, 0, 380.0, 240.0, 0, 0, 0, 1, 0]
RAYS = np.array([[0.4, -0.3, 1.0], [-0.6, 0.1, 1.0]])


def ost(model="plumb_bob", coefficients=(*D[:4], 0.0), **changes):
    return {
        "image_width": 640,
        "image_height": 480,
        "camera_name": "narrow_stereo",
        "camera_matrix": {"rows": 3, "cols": 3, "data": K.ravel().tolist()},
        "distortion_model": model,
        "distortion_coefficients": {"rows": 1, "cols": 5, "data": list(coefficients)},
        "projection_matrix": {"rows": 3, "cols": 4, "data": P},
    } | changes


def read(tmp_path, content):
    (tmp_path / "a.yaml").write_text(yaml.safe_dump(content))
    return read_camchain(tmp_path / "a.yaml")


def by_opencv(path, **values):
    storage = cv2.FileStorage(str(path), cv2.FILE_STORAGE_WRITE)
    storage.writeComment("a remark")
    for key, value in values.items():
        storage.write(key, value)
    storage.release()
    return path


@pytest.mark.parametrize(
    ("name", "coefficients", "model", "kept"),
    [
        ("plumb_bob", [*D[:4], 0], "radtan", 4),
        ("plumb_bob", D[:5], "radtan5", 5),
        ("rational_polynomial", D, "rational", 8),
        ("rational_polynomial", [*D, 0, 0, 0, 0, 0, 0], "rational", 8),
        ("equidistant", [*D[:4], 0], "equidistant", 4),
        ("plumb_bob", [], "none", 0),
    ],
)
def test_ros_files_give_the_raw_lens(tmp_path, name, coefficients, model, kept):
    (camera,) = read(tmp_path, ost(name, coefficients))
    assert (camera.lens, camera.resolution) == (
        Lens("pinhole", INTRINSICS, model, D[:kept]),
        (640, 480),
    )


def test_an_echoed_message(tmp_path):
    text = f"""header:\n  seq: 3\nheight: 480\nwidth: 640\ndistortion_model: "plumb_bob"
D: {D[:5]}\nK: {K.ravel().tolist()}\nP: {P}\nbinning_x: 0\nroi: {{width: 0, height: 0}}\n---\n"""
    (tmp_path / "info.txt").write_text(2 * text)
    assert read_camchain(tmp_path / "info.txt")[0].lens == pinhole_lens(INTRINSICS, D[:5])


@given(st.integers(1, 4), st.integers(1, 4), st.integers(0, 200), st.integers(0, 100))
def test_a_binned_pixel_sees_what_its_block_saw(across, down, left, top):
    roi = {"x_offset": left, "y_offset": top, "width": 360, "height": 240}
    info = Section("info", ost(binning_x=across, binning_y=down, roi=roi))
    full = ros.parse_full_camera(info, rectified=False)
    small = ros.as_published(full, info)
    block = np.mgrid[:across, :down].reshape(2, -1).T + (left + 5 * across, top + 7 * down)
    ray = full.lens.unproject([block.mean(axis=0)])[0]
    np.testing.assert_allclose(small.lens.project(ray)[0], [[5, 7]], atol=1e-4)
    assert small.resolution == (360 // across, 240 // down)


@pytest.mark.parametrize("suffix", ["yml", "xml", "json"])
@pytest.mark.parametrize("shape", [(1, -1), (-1, 1), (-1,)])
def test_opencvs_files_project_as_opencv_does(tmp_path, suffix, shape):
    path = by_opencv(
        tmp_path / f"a.{suffix}",
        calibration_time="Sat 20 Dec, 10:00",
        image_width=640,
        image_height=480,
        cameraMatrix=K,
        distCoeffs=np.reshape(D, shape),
    )
    (camera,) = read_camchain(path)
    expected = cv2.projectPoints(RAYS, np.zeros(3), np.zeros(3), K, np.array(D))[0].reshape(-1, 2)
    np.testing.assert_allclose(camera.lens.project(RAYS)[0], expected)
    assert camera.resolution == (640, 480)


def test_a_stereo_file_and_a_fisheyes(tmp_path, caplog):
    size, four = {"image_width": 640, "image_height": 480}, np.array([D[:4]])
    pair = by_opencv(tmp_path / "a.xml", **size, M1=K, D1=four, M2=K * [[2], [2], [1]], D2=four)
    assert [camera.lens.intrinsics[0] for camera in read_camchain(pair)] == [410.5, 821.0]
    assert "If they are from cv::fisheye" in caplog.text
    fisheye = by_opencv(tmp_path / "b.yml", **size, K=K, D=four, fisheye_model=1)
    assert read_camchain(fisheye)[0].lens.model_name == "pinhole-equi"


@pytest.mark.parametrize(
    ("changes", "phrase"),
    [
        ({"camera_matrix": K.T.tolist()}, "transpose"),
        ({"camera_matrix": [0] * 9}, "never calibrated"),
        ({"distortion_coefficients": [*D, 0.1, 0, 0, 0]}, "thin-prism"),
        ({"distortion_coefficients": None}, "distortion_coefficients is missing"),
        ({"distortion_model": "inverse_brown_conrady"}, "use plumb_bob"),
        ({"distortion_model": "equidistant", "distortion_coefficients": D[:5]}, "has 5 values"),
        ({"image_width": None}, "Add image_width"),
        ({"K": [0] * 9}, "has both"),
        ({"model_type": "SCARAMUZZA"}, "use one of PINHOLE"),
    ],
)
def test_what_cannot_be_used_is_named(tmp_path, changes, phrase):
    with pytest.raises(InputError, match=f"a.yaml: .*{phrase}"):
        read(tmp_path, ost(**changes))


def test_vins_numbers_its_fisheye_coefficients_from_two(tmp_path):
    named = dict(
        zip(("mu", "mv", "u0", "v0", "k2", "k3", "k4", "k5"), (*INTRINSICS, *D), strict=False)
    )
    content = {"image_width": 640, "image_height": 480, "projection_parameters": named}
    (camera,) = read(tmp_path, content | {"model_type": "KANNALA_BRANDT", "image_topic": "/a"})
    assert (camera.lens, camera.rostopic) == (Lens("pinhole", INTRINSICS, "equi", D[:4]), "/a")


def test_a_matrix_may_be_one_flat_list(tmp_path):
    T = np.eye(4)[[1, 2, 0, 3]] + np.eye(4, k=3) * 0.1
    entry = {"camera_model": "pinhole", "intrinsics": list(INTRINSICS), "resolution": [640, 480]}
    entry |= {"distortion_model": "equidistant", "distortion_coeffs": [*D[:4], 0]}
    cameras = read(tmp_path, {"cam0": entry, "cam1": entry | {"T_cn_cnm1": T.ravel().tolist()}})
    np.testing.assert_allclose(cameras[1].T_cn_cnm1, T, atol=1e-12)
    assert cameras[0].lens.distortion_coeffs == tuple(D[:4])


@given(st.data())
def test_damaged_xml_is_read_or_refused(tmp_path_factory, data):
    path = by_opencv(
        tmp_path_factory.mktemp("x") / "a.xml", width=640, height=480, K=K, D=np.array(D)
    )
    text = path.read_text()
    at = data.draw(st.integers(0, len(text)))
    path.write_text(
        text[:at] + data.draw(st.sampled_from(["", "<", "x ", "<_/>"])) + text[at + 3 :]
    )
    try:
        assert len(read_camchain(path)) == 1
    except InputError as error:
        assert str(error).startswith(str(path))


def test_xml_entities_are_refused(tmp_path):
    (tmp_path / "a.xml").write_text('<!DOCTYPE a [<!ENTITY b "c">]><a><d>&b;</d></a>')
    with pytest.raises(InputError, match="DOCTYPE"):
        read_document(tmp_path / "a.xml")
