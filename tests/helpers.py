"""Simulated rigs, and comparisons with their truth."""

import re
from dataclasses import fields, replace

import gtsam
import numpy as np

from gtcalib import CalibrationError, Camera, Corners, Options, build_problem, calibrate_imu_camera
from gtcalib.simulation.scenario import Conditions, Scenario
from gtcalib.simulation.sensors import Simulation
from gtcalib_factors import Lens
from scripts.programs.common import Extrinsics, difference

LENSES = {
    "pinhole-none": Lens("pinhole", (420, 418, 322, 238)),
    "pinhole-radtan": Lens("pinhole", (400, 402, 322, 238), "radtan", (-0.27, 0.07, 1e-3, -6e-4)),
    "pinhole-radtan5": Lens(
        "pinhole", (400, 402, 322, 238), "radtan5", (-0.3, 0.12, 1e-3, -6e-4, -0.015)
    ),
    "pinhole-rational": Lens(
        "pinhole",
        (380, 381, 322, 238),
        "rational",
        (0.55, 0.05, 4e-4, -3e-4, 0.002, 0.85, 0.15, 0.01),
    ),
    "pinhole-equi": Lens(
        "pinhole", (210, 209, 318, 243), "equidistant", (0.01, -0.004, 0.001, -2e-4)
    ),
    "pinhole-fov": Lens("pinhole", (300, 301, 318, 243), "fov", (0.92,)),
    "omni-none": Lens("omni", (0.9, 480, 481, 321, 239)),
    "omni-radtan": Lens("omni", (1.6, 620, 618, 321, 239), "radtan", (-0.1, 0.12, 5e-4, -8e-4)),
    "eucm-none": Lens("eucm", (0.62, 1.08, 240, 241, 319, 241)),
    "ds-none": Lens("ds", (-0.2, 0.58, 190, 191, 323, 237)),
}


def simulate(lens=None, resolution=(640, 480), **given):
    """Keywords are those of `Conditions` and of `Scenario`."""
    names = {field.name for field in fields(Conditions)}
    conditions = Conditions(**{name: given.pop(name) for name in names & given.keys()})
    if lens:
        count = len(given.get("T_cam_imu", Scenario().T_cam_imu))
        given["cameras"] = tuple(
            Camera(lens, resolution, f"/cam{i}/image_raw") for i in range(count)
        )
    return Simulation(Scenario(conditions=conditions, **given))


def inputs(simulation, recording=None):
    scenario = simulation.scenario
    imus = [scenario.imu, *scenario.further_imus]
    return recording or simulation.recording(), simulation.cameras, imus, scenario.board


def calibrate(simulation, recording=None, **options):
    return calibrate_imu_camera(*inputs(simulation, recording), Options(**options))


def problem_of(simulation, recording=None, **options):
    return build_problem(*inputs(simulation, recording), Options(**options))


def truth(simulation):
    scenario = simulation.scenario
    return [Extrinsics(T, scenario.shutter(i)[1]) for i, T in enumerate(scenario.T_cam_imu)]


def extrinsics_of(estimate):
    return list(map(Extrinsics, np.linalg.inv(estimate.T_imu_cam), estimate.timeshift_s))


def assert_close(cameras, references, deg, mm, ms):
    errors = np.array([difference(*pair) for pair in zip(cameras, references, strict=True)])
    assert (errors <= (deg, mm, ms)).all(), f"deg, mm and ms for each camera:\n{errors}"


def assert_true(calibration, simulation, deg=0.04, mm=1.0, ms=0.08):
    assert_close(calibration.cameras, truth(simulation), deg, mm, ms)


def keep_corners(recording, keep):
    """`keep(camera, seconds from the first frame, ids)` gives a mask."""
    start = min(camera.stamp_ns[0] for camera in recording.cameras)
    masks = [keep(i, (c.stamp_ns - start) / 1e9, c.ids) for i, c in enumerate(recording.cameras)]
    cameras = [
        Corners(camera.stamp_ns[mask], camera.ids[mask], camera.pixels[mask])
        for camera, mask in zip(recording.cameras, masks, strict=True)
    ]
    return replace(recording, cameras=cameras)


def pose(rotation=(0, 0, 0), translation=(0, 0, 0)):
    return gtsam.Pose3(gtsam.Rot3.Expmap(np.array(rotation, float)), np.array(translation, float))


def flags(folder, bag=None):
    return (
        *("--bag", bag or folder / "recording"),
        *("--cams", folder / "camchain.yaml"),
        *("--imu", folder / "imu.yaml"),
        *("--target", folder / "target.yaml"),
    )


def numerical_jacobian(function, values, keys, step=1e-6):
    """By GTSAM's own retraction of each variable."""
    dim, columns = values.zeroVectors().dim, []
    for key in keys:
        for direction in np.eye(dim(key)):
            sides = []
            for sign in (step, -step):
                delta = gtsam.VectorValues()
                delta.insert(key, sign * direction)
                sides.append(np.atleast_1d(function(values.retract(delta))))
            columns.append((sides[0] - sides[1]) / (2 * step))
    return np.column_stack(columns)


def outcome(*arguments, prior=None, **options):
    """The result or None, and the findings, also if the verdict is `failed`."""
    try:
        result = calibrate_imu_camera(*arguments, Options(**options), prior=prior)
    except CalibrationError as error:
        return None, error.findings
    return result, result.findings


def finding(findings, code, severity, *phrases):
    """The message of the finding that must be there."""
    for entry in findings:
        if (entry.code, entry.severity) == (code, severity) and all(
            p in entry.message for p in phrases
        ):
            return entry.message
    raise AssertionError(
        f"no {severity} {code} with {phrases} among:\n" + "\n".join(map(str, findings))
    )


def number_after(text, lead):
    return float(re.search(re.escape(lead) + r"\s*([-+]?[\d.]+(e[-+]?\d+)?)", text)[1].rstrip("."))
