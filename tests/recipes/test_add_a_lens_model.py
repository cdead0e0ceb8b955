"""The recipe "Add a lens model", for a pinhole with one radial coefficient."""

import json

ENTRY = """    "pinhole-radial": LensModel(
        camera_model="pinhole",
        distortion_model="radial",
        formula=PINHOLE,
        coefficients=("k1",),
        radial=("k1",),
    ),
"""
SIMULATED = """    if lens.distortion_model == "radial":
        mx, my = np.array([mx, my]) * (1 + lens.named["k1"] * (mx * mx + my * my))
"""
EXAMPLE = '    "pinhole-radial": Lens("pinhole", (400, 402, 322, 238), "radial", (-0.1,)),\n'
SIMULATE = """
from pathlib import Path
from gtcalib.simulation.saving import save_simulation
from tests.helpers import LENSES, simulate
save_simulation(simulate(LENSES["pinhole-radial"], camera_rate_hz=2), Path("sim"), "corners")
"""


def test_a_new_lens_model_is_tested_and_calibrated(checkout):
    anchor = '    "pinhole-equi": Lens'
    checkout.insert_before("factors/gtcalib_factors/camera/lens_models.py", anchor, ENTRY)
    checkout.insert_before("gtcalib/simulation/lenses.py", '    if "p1" in', SIMULATED)
    checkout.insert_before("tests/helpers.py", anchor, EXAMPLE)

    assert " passed" in checkout.pytest("tests/factors/test_lens.py", "-k", "radial")
    checkout.python("-c", SIMULATE)
    inputs = "--bag", "sim/recording", "--target", "sim/target.yaml"
    checkout.python("-m", "gtcalib", "cameras", *inputs, "--models", "pinhole-radial")
    camera = json.loads((checkout.root / "sim/recording-result-cam.json").read_text())["cameras"][0]
    assert camera["distortion_model"] == "radial"
    assert abs(camera["distortion_coeffs"][0] + 0.1) < 1e-3
