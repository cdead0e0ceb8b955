import numpy as np
import pytest
import yaml
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from gtcalib import AprilGrid, InputError, read_camchain, read_imu, read_target
from gtcalib.rig import kalibr
from gtcalib.rig.document import format_document
from scripts.programs.common import ROOT

CAMCHAIN, IMU, TARGET = (
    (ROOT / f"datasets/euroc/{n}.yaml").read_text() for n in ("camchain", "imu", "target")
)


def saved(tmp_path, content):
    (tmp_path / "file.yaml").write_bytes(
        content if isinstance(content, bytes) else content.encode()
    )
    return tmp_path / "file.yaml"


@pytest.mark.parametrize(
    ("name", "shared"), [("euroc", "euroc-imu-april"), ("tumvi", "tumvi-calib-imu1")]
)
def test_the_datasets_files_hold_the_published_values(name, shared, data):
    ours, theirs = ROOT / "datasets" / name, data / shared
    assert read_imu(ours / "imu.yaml") == read_imu(theirs / "imu.yaml")
    assert read_target(ours / "target.yaml") == AprilGrid(6, 6, 0.088, 0.3)
    published = yaml.safe_load((theirs / "camchain.yaml").read_text())
    for camera, entry in zip(
        read_camchain(ours / "camchain.yaml"), published.values(), strict=True
    ):
        assert list(camera.lens.intrinsics) == entry["intrinsics"]
    np.testing.assert_allclose(camera.T_cn_cnm1, entry["T_cn_cnm1"], atol=1e-9)


SAVED_AS = {
    "opencv": lambda text: "%YAML:1.0\n---\n" + text,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "cp1252": lambda text: ("# m/s²\n" + text).encode("cp1252"),
    "tabs": lambda text: text.replace("\n  ", "\n\t").replace(": ", ":\t"),
    "numbers": lambda text: (
        text.replace(": 0.002", ": 2e-3").replace("200.0", '"200"').replace("752", "'752'")
    ),
}


@pytest.mark.parametrize("change", SAVED_AS.values(), ids=SAVED_AS)
def test_reads_the_same_however_it_was_saved(tmp_path, change):
    assert read_imu(saved(tmp_path, change(IMU))) == read_imu(saved(tmp_path, IMU))
    changed, plain = (read_camchain(saved(tmp_path, text)) for text in (change(CAMCHAIN), CAMCHAIN))
    assert kalibr.camchain_content(changed) == kalibr.camchain_content(plain)


@pytest.mark.parametrize(
    ("read", "content", "message"),
    [
        (read_camchain, CAMCHAIN.replace("cam1", "cam2"), "none left out"),
        (read_camchain, CAMCHAIN.replace("cam1", "cam0"), "cam0 appears twice"),
        (
            read_camchain,
            CAMCHAIN.replace("intrinsics", "intrinsic"),
            "cam0: intrinsics is missing. Is intrinsic a",
        ),
        (read_camchain, CAMCHAIN.replace("458.654, ", ""), "cam0: intrinsics has 3 values"),
        (read_camchain, CAMCHAIN.replace("[0.99", "[1.99"), "cam1: T_cn_cnm1 is not a rigid"),
        (read_camchain, CAMCHAIN.replace("752", "752000"), "100 megapixels"),
        (read_camchain, IMU, "keys cam0"),
        (read_imu, IMU.replace("0.002", "0,002"), "'0,002'; write a number, with a decimal point"),
        (read_imu, IMU.replace("0.002", "-1"), "accelerometer_noise_density is -1"),
        (read_target, TARGET.replace("tagCols: 6", "tagCols: 6.5"), "whole number"),
        (read_target, TARGET.replace("tagCols: 6", "tagCols: 600"), "587 at most"),
        (read_target, "a: [1,\nb: }", "line 2"),
        (read_target, "", "key: value"),
        (read_target, "a: " + "[" * 5000, "nests deeper"),
        (read_target, "a: &a [*a]", "values"),
        (
            read_target,
            "a0: &a0 [0]\n"
            + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i},' * 9}]\n" for i in range(12)),
            "values",
        ),
        (read_target, "#" * 300_000, "limit of 256 kB"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_errors_name_the_file_and_the_cause(tmp_path, read, content, message):
    with pytest.raises(InputError, match=f"file.yaml.*{message}"):
        read(saved(tmp_path, content))


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=200)
@given(
    at=st.integers(0, len(CAMCHAIN)),
    cut=st.integers(0, 30),
    text=st.text("[]{}:-,&*!?\"'\n\t 0.ea\0", max_size=4),
)
def test_a_damaged_file_is_read_or_refused_by_name(tmp_path, at, cut, text):
    try:
        assert read_camchain(saved(tmp_path, CAMCHAIN[:at] + text + CAMCHAIN[at + cut :]))
    except InputError as error:
        assert "file.yaml" in str(error)


@given(st.floats(allow_nan=False))
def test_kalibrs_parser_reads_each_number_back(number):
    assert yaml.safe_load(format_document({"a": [number]})) == {"a": [number]}


def test_corner_ids():
    tag_7 = AprilGrid(6, 6, 0.1, 0.5).points[28:32]
    np.testing.assert_allclose(
        tag_7, [[0.15, 0.15, 0], [0.25, 0.15, 0], [0.25, 0.25, 0], [0.15, 0.25, 0]]
    )
