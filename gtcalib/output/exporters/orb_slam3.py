"""ORB-SLAM3's settings, for mono-inertial or stereo-inertial."""

from typing import Any

from ...errors import InputError
from .opencv_yaml import Matrix, opencv_yaml
from .rig import Rig

_EXTRACTOR = {"nFeatures": 1200, "scaleFactor": 1.2, "nLevels": 8, "iniThFAST": 20, "minThFAST": 7}
_VIEWER = {
    "KeyFrameSize": 0.05,
    "KeyFrameLineWidth": 1.0,
    "GraphLineWidth": 0.9,
    "PointSize": 2.0,
    "CameraSize": 0.08,
    "CameraLineWidth": 3.0,
    "ViewpointX": 0.0,
    "ViewpointY": -0.7,
    "ViewpointZ": -1.8,
    "ViewpointF": 500.0,
}


def files(rig: Rig) -> dict[str, str]:
    models = "pinhole-radtan", "pinhole-radtan5", "pinhole-equi"
    lenses, imu = rig.lenses("ORB-SLAM3", models, max_cameras=2, same_model=True), rig.imu
    if len({stored.camera.resolution for stored in rig.cameras}) > 1:
        raise InputError(
            f"{rig.source}: ORB-SLAM3 needs one resolution for both cameras. Choose "
            f"one, as with --cameras {rig.indices[0]}."
        )
    if len(lenses) == 2 and (rig.cameras[0].T_cam_imu @ rig.T_imu_cam(1))[0, 3] < 0:
        raise InputError(
            f"{rig.source}: ORB-SLAM3 needs the left camera first, and cam{rig.indices[0]} is to "
            f"the right of cam{rig.indices[1]}. Pass --cameras {rig.indices[1]} {rig.indices[0]}."
        )
    rig.warn_of_gravity("ORB-SLAM3 has no setting for that")
    rig.warn_of_timeshift("ORB-SLAM3 has no time offset")
    rig.warn_of_imu_intrinsics("ORB-SLAM3")
    fisheye = lenses[0].distortion_model == "equidistant"
    (width, height) = rig.cameras[0].camera.resolution
    groups: dict[str, dict[str, Any]] = {
        "File": {"version": "1.0"},
        "Camera": {
            "type": "KannalaBrandt8" if fisheye else "PinHole",
            "width": width,
            "height": height,
            "fps": round(rig.rate_hz("ORB-SLAM3")),
            "RGB": 1,
        },
    }
    for number, lens in enumerate(lenses, 1):
        names = "fx", "fy", "cx", "cy", *lens.model.coefficients
        overlap = (
            {"overlappingBegin": 0, "overlappingEnd": width - 1}
            if fisheye and len(lenses) == 2
            else {}
        )
        groups[f"Camera{number}"] = {
            **dict(zip(names, lens.parameters.tolist(), strict=True)),
            **overlap,
        }
    if len(lenses) == 2:
        groups["Stereo"] = {
            "T_c1_c2": Matrix(rig.cameras[0].T_cam_imu @ rig.T_imu_cam(1), "f"),
            "ThDepth": 60.0,
        }
        if fisheye:
            rig.warn(
                "Some versions of ORB-SLAM3 use the first fisheye's k1 to k4 for both. Check "
                "Settings.cc."
            )
    groups["IMU"] = {
        "T_b_c1": Matrix(rig.T_imu_cam(0), "f"),
        "NoiseGyro": float(imu.gyroscope_noise_density),
        "NoiseAcc": float(imu.accelerometer_noise_density),
        "GyroWalk": float(imu.gyroscope_random_walk),
        "AccWalk": float(imu.accelerometer_random_walk),
        "Frequency": float(imu.update_rate),
    }
    groups |= {"ORBextractor": _EXTRACTOR, "Viewer": _VIEWER}
    flat = {
        f"{group}.{key}": value
        for group, entries in groups.items()
        for key, value in entries.items()
    }
    return {"settings.yaml": opencv_yaml(flat)}
