"""The transforms between cameras, from the frames in which they saw the scene together."""

from collections.abc import Iterator, Sequence

import numpy as np

from gtcalib_factors import Estimate, Measurements, geometry
from gtcalib_factors.arrays import Floats

from ..errors import failure
from ..findings import Finding, Severity, make_finding
from ..intrinsics.fit import estimate_without_imu
from ..observations import Observations, into_simultaneous_frames
from ..rig.values import Camera
from ..scene import Scene
from .trajectory import RigMotion, locate_cameras


def chain_from_cam0(cameras: Sequence[Camera]) -> list[Floats]:
    """Return each camera's T_cam0_cam, as far as the camchain gives it."""
    chain = [np.eye(4)]
    for camera in cameras[1:]:
        if camera.T_cn_cnm1 is None:
            break
        chain.append(chain[-1] @ geometry.inverse(camera.T_cn_cnm1))
    return chain


def guess_without_imu(
    seen: Observations, scene: Scene, together_s: float
) -> tuple[Measurements, Estimate]:
    """Make the measurements and the initial guess for cameras alone, from the posed images."""
    cameras = seen.cameras
    stamp_ns, views = into_simultaneous_frames(cameras, together_s)
    poses, everyone = [camera.poses for camera in cameras], range(len(cameras))
    merged, located = locate_cameras(len(stamp_ns), views, poses, everyone)
    if lost := [f"cam{index}" for index in everyone if index not in located]:
        raise failure(
            "no-overlap",
            " and ".join(lost) + ": never saw the {scene} together with the others, within "
            "{together_ms:g} ms. Hold it in the common view, or raise --approx-sync. Cameras with "
            "no common view can be placed with an IMU: `gtcalib calibrate --models`.",
            sensors=lost,
            scene=scene.name,
            together_ms=1e3 * together_s,
        )
    number = np.cumsum(merged.known) - 1
    views = [
        v.only(p.images, number[v.frames[p.images]]) for v, p in zip(views, poses, strict=True)
    ]
    T_cam0_cam, lenses = np.array([located[i] for i in everyone]), [own.lens for own in views]
    guess = estimate_without_imu(T_cam0_cam, merged.T[merged.known], lenses)
    return Measurements(stamp_ns[merged.known], views, [], [], seen.others), guess


def check_chain(motion: RigMotion, cameras: Sequence[Camera], is_fixed: bool) -> Iterator[Finding]:
    """Compare the baselines that the images show with those of the camchain."""
    chain = chain_from_cam0(cameras)
    for index in range(1, len(chain)):
        if not {index - 1, index} <= motion.located.keys():
            continue
        given = geometry.inverse(chain[index - 1]) @ chain[index]
        seen = geometry.inverse(motion.located[index - 1]) @ motion.located[index]
        (deg, mm), (_, reversed_mm) = (
            (np.degrees(np.linalg.norm(geometry.log(T[:3, :3]))), 1e3 * np.linalg.norm(T[:3, 3]))
            for T in (geometry.inverse(given) @ seen, given @ seen)
        )
        severity: Severity = "info"
        if mm > 10 and reversed_mm < 0.2 * mm:
            severity = "error"
            advice = (
                "That is the inverse: {previous} and {sensor} are swapped, or the matrix is. "
                "Exchange their rostopic, or correct T_cn_cnm1, which maps the previous camera to "
                "this one."
            )
        elif is_fixed and (mm > 3 or deg > 0.3):
            severity = "error" if mm > 15 or deg > 1.5 else "warning"
            advice = "Leave out --fix-camera-chain, or calibrate the cameras again."
        elif mm > 5 or deg > 0.5:
            advice = "The result does not use it, and has the baseline that the images show."
        else:
            continue
        yield make_finding(
            "camera-intrinsics",
            severity,
            "{sensor}: the images put it {translation_mm:.1f} mm and {rotation_deg:.2f} deg from "
            "its T_cn_cnm1. " + advice,
            sensor=f"cam{index}",
            previous=f"cam{index - 1}",
            translation_mm=mm,
            rotation_deg=deg,
        )
