"""Basalt's calibration.json."""

import json
from typing import Any

import numpy as np

from gtcalib_factors import Lens, geometry

from ...rig.basalt import CAMERA_TYPES, NOISE_KEYS
from .rig import Rig

_MODELS = ("pinhole-none", "pinhole-equi", "omni-none", "eucm-none", "ds-none", "pinhole-rational")


def _lens(lens: Lens, rig: Rig) -> dict[str, Any]:
    kind, (_, leading, _, trailing) = next(
        entry
        for entry in CAMERA_TYPES.items()
        if entry[1][::2] == (lens.camera_model, lens.distortion_model)
    )
    values = dict(
        zip((*leading, "fx", "fy", "cx", "cy", *trailing), lens.parameters.tolist(), strict=True)
    )
    if kind == "ucm":
        values |= {key: values[key] / (1 + lens.intrinsics[0]) for key in ("alpha", "fx", "fy")}
    if kind == "pinhole-radtan8":
        rig.warn("Only recent versions of Basalt read pinhole-radtan8.")
        values["rpmax"] = 0.0  # No limit on the radius.
    return {"camera_type": kind, "intrinsics": values}


def files(rig: Rig) -> dict[str, str]:
    lenses, imu, poses = rig.lenses("Basalt", _MODELS), rig.raw_imu_calibration("Basalt"), []
    rig.warn_of_gravity("Basalt has no setting for that")
    rig.warn_of_timeshift("Basalt's file holds the time offset, but its odometry does not apply it")
    if imu.A.any() or imu.levers.any():
        rig.warn(
            "Basalt has no place for the gyroscope's A or the size effect, so they are left out."
        )
    for index in range(len(lenses)):
        T = rig.T_imu_cam(index)
        values = np.append(T[:3, 3], np.roll(geometry.quaternions_wxyz(T[:3, :3]), -1)).tolist()
        poses.append(dict(zip(("px", "py", "pz", "qx", "qy", "qz", "qw"), values, strict=True)))
    # Basalt corrects a reading as (I + S) raw - b, and stores b and then S by columns.
    accel, gyro = np.linalg.inv(imu.M_a), np.linalg.inv(imu.M_g @ imu.C_gyro_i)
    content = {
        "T_imu_cam": poses,
        "intrinsics": [_lens(lens, rig) for lens in lenses],
        "resolution": [camera.camera.resolution for camera in rig.cameras],
        "vignette": [],
        "calib_accel_bias": [
            *accel @ imu.accelerometer_bias,
            *(accel - np.eye(3)).T[np.triu_indices(3)],
        ],
        "calib_gyro_bias": [*gyro @ imu.gyroscope_bias, *(gyro - np.eye(3)).T.ravel()],
        "imu_update_rate": float(rig.imu.update_rate),
        **{key: [float(getattr(rig.imu, name))] * 3 for name, key in NOISE_KEYS.items()},
        "cam_time_offset_ns": round(1e9 * rig.one_timeshift("Basalt")),
    }
    return {"calibration.json": json.dumps({"value0": content}, indent=4) + "\n"}
