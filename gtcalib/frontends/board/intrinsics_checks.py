"""Whether the camchain describes these cameras, from the images alone."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gtcalib_factors import BoardShape, CameraViews, Lens, geometry
from gtcalib_factors.camera import centre_focal_px

from ...alignment.guess import chain_from_cam0
from ...alignment.trajectory import Survey
from ...checks.wording import rounded
from ...errors import failure
from ...findings import Finding, Severity
from ...intrinsics.fit import Bundle, adjust
from ...intrinsics.guess import posed
from ...rig.values import Camera
from .poses import BoardPoses

_IMAGES = 30
_MIN_POSES = 10
_WELL_FITTED_PX = 0.5  # A model that leaves more does not suit the lens, however it is refined.
_REFINE = "Calibrate the intrinsics again, or pass --refine-intrinsics."


def check_resolution(name: str, views: CameraViews, camera: Camera) -> None:
    """For corner files, which do not say how large the images were."""
    outside = (views.pixels[::7] > np.array(camera.resolution) + 1).any(axis=1)
    if outside.mean() > 0.02:
        raise failure(
            "camera-intrinsics",
            f"{name}: {outside.mean():.0%} of the corners lie outside its resolution, "
            f"{list(camera.resolution)}. Calibrate the intrinsics at the recorded size.",
        )


def check_poses(name: str, views: CameraViews, poses: BoardPoses) -> None:
    if len(poses.images) >= _MIN_POSES:
        return
    plenty = np.count_nonzero(views.counts >= 16)
    if plenty >= 2 * _MIN_POSES:
        raise failure(
            "camera-intrinsics",
            f"{name}: {plenty} images show the board, but with these intrinsics only "
            f"{len(poses.images)} fit any pose. Check the model and the order of its numbers.",
        )
    raise failure(
        "no-target",
        f"{name}: only {len(poses.images)} images show enough of the board for a pose, and "
        f"{_MIN_POSES} are the least. Record 30 s or more, with most of the board in view.",
    )


def _fit(views: CameraViews, lens: Lens, steps: int, hold: bool) -> Bundle | None:
    full = np.flatnonzero(views.counts >= np.median(views.counts))
    bundle = posed(views, lens, full[:: max(len(full) // _IMAGES, 1)])
    return bundle and adjust(bundle, steps, free=not hold)[0]


def better_lens(views: CameraViews, start: Lens) -> tuple[float, Bundle] | None:
    """The error with the given lens, and a lens fitted from `start`, if that fits far better."""
    given, fitted = _fit(views, views.lens, 1, hold=True), _fit(views, start, 8, hold=False)
    if given and fitted and given.error_px > 1.5 * fitted.error_px + 0.03:
        return given.error_px, fitted
    return None


def check_lens(index: int, views: CameraViews, cameras: Sequence[Camera]) -> list[Finding]:
    """Gross errors, which would mislead the checks that follow. The solve shows finer ones."""
    lens = views.lens
    if lens.model_name == "pinhole-none":
        lens = Lens.of_model("pinhole-radtan", lens.named)
    if not (found := better_lens(views, lens)):
        return []
    given_px, fitted = found
    evidence = f"cam{index}: its corners are {given_px:.2f} px off with its intrinsics"
    for other, camera in enumerate(cameras):
        # An earlier camera has been found to fit its own lens, so that one is not this one's.
        swapped = _fit(views, camera.lens, 1, hold=True) if other > index else None
        if swapped and swapped.error_px < min(1.3 * fitted.error_px, 0.7 * given_px):
            message = (
                f"{evidence}, but {swapped.error_px:.2f} px with cam{other}'s. The cameras are "
                "swapped: exchange their rostopic in the camchain."
            )
            return [Finding("camera-intrinsics", "error", message)]
    # From a few similar views, a board that is bent passes for another lens.
    bent = replace(fitted, board=BoardShape.flat(views.points), corner_sigma_px=given_px)
    fitted, focal = adjust(bent, 8)[0], centre_focal_px(views.lens)
    zoom = centre_focal_px(fitted.lenses[0]) / focal - 1
    moved_px = [fitted.lenses[0].named[name] - views.lens.named[name] for name in ("pu", "pv")]
    tilt_deg = np.degrees(np.linalg.norm(moved_px) / focal)
    if abs(zoom) < 0.03 and tilt_deg < 1.5 and given_px < 4 * fitted.error_px + 0.5:
        return []
    same_model = lens is views.lens and fitted.error_px < _WELL_FITTED_PX
    message = (
        f"{evidence}, but {fitted.error_px:.2f} px with intrinsics "
        f"{rounded(np.array(fitted.lenses[0].intrinsics))} and distortion "
        f"{rounded(np.array(fitted.lenses[0].distortion_coeffs), 3)}. They are of another lens or "
        f"resolution. {_REFINE}"
    )
    return [Finding("camera-intrinsics", "error", message, ["--refine-intrinsics"] * same_model)]


def check_chain(survey: Survey, cameras: Sequence[Camera], held: bool) -> list[Finding]:
    """The baselines that the images show, against the camchain's."""
    chain, findings = chain_from_cam0(cameras), []
    for index in range(1, len(chain)):
        if not {index - 1, index} <= survey.placed.keys():
            continue
        given = geometry.inverse(chain[index - 1]) @ chain[index]
        seen = geometry.inverse(survey.placed[index - 1]) @ survey.placed[index]
        (deg, mm), (_, reversed_mm) = (
            (np.degrees(np.linalg.norm(geometry.log(T[:3, :3]))), 1e3 * np.linalg.norm(T[:3, 3]))
            for T in (geometry.inverse(given) @ seen, given @ seen)
        )
        evidence = f"cam{index}: the images put it {mm:.1f} mm and {deg:.2f} deg from its T_cn_cnm1"
        severity: Severity = "info"
        if mm > 10 and reversed_mm < 0.2 * mm:
            severity = "error"
            fix = (
                f"That is the inverse: cam{index - 1} and cam{index} are swapped, or the matrix "
                "is. Exchange their rostopic, or correct T_cn_cnm1, which maps the previous "
                "camera to this one."
            )
        elif held and (mm > 3 or deg > 0.3):
            severity = "error" if mm > 15 or deg > 1.5 else "warning"
            fix = "Leave out --fix-camera-chain, or calibrate the cameras again."
        elif mm > 5 or deg > 0.5:
            fix = "The result does not use it, and has the baseline that the images show."
        else:
            continue
        findings.append(Finding("camera-intrinsics", severity, f"{evidence}. {fix}"))
    return findings
