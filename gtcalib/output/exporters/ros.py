"""ROS: a camera_info file for each camera, and the static transforms as a URDF fragment."""

from typing import Any
from xml.etree import ElementTree

import cv2
import numpy as np

from gtcalib_factors import Lens
from gtcalib_factors.arrays import Floats

from ...rig.document import format_document
from .rig import Rig

_DISTORTION_MODELS = {
    "pinhole-radtan5": "plumb_bob",
    "pinhole-rational": "rational_polynomial",
    "pinhole-equi": "equidistant",
}
_IMU_LINK = "imu_link"
# Two cameras are a stereo pair if their optical axes are within this angle of each other, and the
# baseline is within it of the first camera's x axis.
_STEREO_COSINE = np.cos(np.radians(20))


def _camera_matrix(lens: Lens) -> Floats:
    fu, fv, pu, pv = lens.intrinsics
    return np.array([[fu, 0, pu], [0, fv, pv], [0, 0, 1]])


def _rectifications(rig: Rig, lenses: list[Lens]) -> list[tuple[Floats, Floats]]:
    """Return each camera's R and P. They rectify the cameras if these are a left-right pair."""
    if len(lenses) == 2 and len(sizes := {c.camera.resolution for c in rig.cameras}) == 1:
        T_right_left = rig.cameras[1].T_cam_imu @ rig.T_imu_cam(0)
        R, t = T_right_left[:3, :3], T_right_left[:3, 3:]
        if R[2, 2] > _STEREO_COSINE and -t[0, 0] > _STEREO_COSINE * np.linalg.norm(t):
            # A fisheye's full view cannot be rectified. Leaving out its distortion here keeps the
            # rectified focal length near its own.
            left, right = (
                (
                    _camera_matrix(lens),
                    np.array(lens.distortion_coeffs) * (lens.model_name != "pinhole-equi"),
                )
                for lens in lenses
            )
            R1, R2, P1, P2, *_ = cv2.stereoRectify(*left, *right, *sizes, R, t, alpha=0)
            rig.warn(
                "The two cameras are rectified as a stereo pair. The transforms are to the raw "
                "images' frames, which rectification_matrix turns into the rectified ones."
            )
            return [(R1, P1), (R2, P2)]
    return [(np.eye(3), _camera_matrix(lens) @ np.eye(3, 4)) for lens in lenses]


def _matrix(values: Floats) -> dict[str, Any]:
    rows, cols = values.shape
    return {"rows": rows, "cols": cols, "data": values.ravel().tolist()}


def _roll_pitch_yaw(R: Floats) -> tuple[float, float, float]:
    """Solve R = Rz(yaw) Ry(pitch) Rx(roll). The result is exact even at a pitch of 90 degrees."""
    yaw = np.arctan2(R[1, 0], R[0, 0])
    cosine, sine = np.cos(yaw), np.sin(yaw)
    rest = np.array([[cosine, sine, 0], [-sine, cosine, 0], [0, 0, 1]]) @ R
    return np.arctan2(-rest[1, 2], rest[1, 1]), np.arctan2(-rest[2, 0], rest[0, 0]), yaw


def _urdf(rig: Rig) -> str:
    robot = ElementTree.Element("robot", name="rig")
    ElementTree.SubElement(robot, "link", name=_IMU_LINK)
    for index in range(len(rig.cameras)):
        T, link = rig.T_imu_cam(index), f"cam{index}_optical_frame"
        xyz, rpy = (
            " ".join(f"{value:.9f}" for value in values)
            for values in (T[:3, 3], _roll_pitch_yaw(T[:3, :3]))
        )
        ElementTree.SubElement(robot, "link", name=link)
        joint = ElementTree.SubElement(robot, "joint", name=f"imu_to_cam{index}", type="fixed")
        ElementTree.SubElement(joint, "parent", link=_IMU_LINK)
        ElementTree.SubElement(joint, "child", link=link)
        ElementTree.SubElement(joint, "origin", xyz=xyz, rpy=rpy)
    ElementTree.indent(robot)
    return f'<?xml version="1.0"?>\n{ElementTree.tostring(robot, "unicode")}\n'


def files(rig: Rig) -> dict[str, str]:
    lenses = rig.lenses("ROS", _DISTORTION_MODELS)
    rig.warn_of_timeshift("camera_info has no time offset")
    rig.warn_of_imu_intrinsics("A URDF")
    contents = {}
    for index, (lens, (R, P)) in enumerate(zip(lenses, _rectifications(rig, lenses), strict=True)):
        width, height = rig.cameras[index].camera.resolution
        contents[f"cam{index}.yaml"] = format_document(
            {
                "image_width": width,
                "image_height": height,
                "camera_name": f"cam{index}",
                "camera_matrix": _matrix(_camera_matrix(lens)),
                "distortion_model": _DISTORTION_MODELS[lens.model_name],
                "distortion_coefficients": _matrix(np.array([lens.distortion_coeffs])),
                "rectification_matrix": _matrix(R),
                "projection_matrix": _matrix(P),
            }
        )
    return contents | {"rig.urdf": _urdf(rig)}
