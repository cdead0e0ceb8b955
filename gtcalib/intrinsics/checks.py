"""Checks, from the images alone, that the given or found intrinsics describe the cameras."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gtcalib_factors import CameraViews, Lens
from gtcalib_factors.arrays import Floats
from gtcalib_factors.camera import centre_focal_px

from ..errors import failure
from ..findings import Finding, extended, make_finding
from ..hypotheses import Hypothesis, Remedy
from ..observations import CameraPoses
from ..options import AUTO
from ..recording.streams import Streams
from ..rig.values import Camera
from ..scene import Scene
from .fit import SAMPLE_IMAGES, LensFit

_MIN_POSES = 10
_WELL_FITTED_PX = 0.5  # A model that leaves more does not suit the lens, however it is refined.
WRONG_INTRINSICS = "wrong intrinsics"  # The summary that all hypotheses of this cause share.
MOST_OUTSIDE = 0.02  # Of the corners. A few outliers may lie outside the image, but no more.


def share_outside(pixels: Floats, resolution: tuple[int, int]) -> float:
    return float((pixels > np.add(resolution, 1)).any(axis=1).mean())


def check_resolution(name: str, views: CameraViews, camera: Camera) -> None:
    """Raise if corners lie outside the image. Corner files do not say how large the images were."""
    if (share := share_outside(views.pixels[::7], camera.resolution)) > MOST_OUTSIDE:
        raise failure(
            "camera-intrinsics",
            "{sensor}: {share_outside:.0%} of the corners lie outside its resolution, "
            "[{resolution}]. Calibrate the intrinsics at the recorded size.",
            sensor=name,
            share_outside=share,
            resolution=camera.resolution,
        )


def check_poses(name: str, scene: Scene, views: CameraViews, poses: CameraPoses) -> None:
    """Raise if too few images have a pose to align the camera with the IMU."""
    if len(poses.images) >= _MIN_POSES:
        return
    well_filled = np.count_nonzero(views.counts >= 16)
    code, template = (
        "no-target",
        "{sensor}: only {poses} images show enough of the {scene} for a pose, and {least_poses} "
        "are the least. Record 30 s or more, with most of the {scene} in view.",
    )
    if well_filled >= 2 * _MIN_POSES:
        code, template = (
            "camera-intrinsics",
            "{sensor}: {images} images show the {scene}, but with these intrinsics only {poses} "
            "fit any pose. Check the model and the order of its numbers.",
        )
    raise failure(
        code,
        template,
        sensor=name,
        scene=scene.name,
        images=well_filled,
        poses=len(poses.images),
        least_poses=_MIN_POSES,
    )


def _posed(scene: Scene, views: CameraViews, lens: Lens) -> LensFit | None:
    full = np.flatnonzero(views.counts >= np.median(views.counts))
    images = full[:: max(len(full) // SAMPLE_IMAGES, 1)]
    return LensFit.posed(scene, views, lens, images) if lens.can_be_refined else None


def _error_with_fixed_lens(fit: LensFit | None) -> float | None:
    return fit.with_poses_solved(1).error_px if fit else None


def better_lens(scene: Scene, views: CameraViews, start: Lens) -> tuple[float, LensFit] | None:
    """Fit a lens from `start`. If it is far better, return the given lens's error and the fit.

    `start` is the given lens, or the same lens in a richer model, so the two share their poses.
    """
    given = _posed(scene, views, views.lens)
    given_px, fit = _error_with_fixed_lens(given), given and given.with_lens(start).solved(8)
    return (given_px, fit) if given_px and fit and given_px > 1.5 * fit.error_px + 0.03 else None


def suspect_given_lens(
    index: int, scene: Scene, views: CameraViews, cameras: Sequence[Camera]
) -> list[Hypothesis]:
    """Propose causes for a gross error of the intrinsics. The refinement allows for finer ones."""
    lens = views.lens
    if lens.model_name == "pinhole-none":
        lens = Lens.of_model("pinhole-radtan", lens.named)
    if not (found := better_lens(scene, views, lens)):
        return []
    given_px, fit = found
    evidence = "{sensor}: its corners are {given_px:.2f} px off with its intrinsics, but "
    values: dict[str, Any] = {"sensor": f"cam{index}", "given_px": given_px}
    # An earlier camera has been found to fit its own lens, so only a later one can be swapped.
    for other in range(index + 1, len(cameras)):
        swapped_px = _error_with_fixed_lens(_posed(scene, views, cameras[other].lens))
        if swapped_px and swapped_px < min(1.3 * fit.error_px, 0.7 * given_px):
            finding = make_finding(
                "camera-intrinsics",
                "error",
                evidence + "{swapped_px:.2f} px with {other}'s. The cameras are swapped: exchange "
                "their rostopic in the camchain.",
                other=f"cam{other}",
                swapped_px=swapped_px,
                **values,
            )
            remedy = Remedy(streams=partial(_with_cameras_exchanged, index, other))
            return [Hypothesis(finding, "swapped cameras", remedy)]
    # In a few similar views, an error of the scene can look like another lens.
    fit, focal_px = fit.with_scene_variables(scene, given_px).solved(8), centre_focal_px(views.lens)
    zoom = centre_focal_px(fit.lens) / focal_px - 1
    moved_px = [fit.lens.named[name] - views.lens.named[name] for name in ("pu", "pv")]
    tilt_deg = np.degrees(np.linalg.norm(moved_px) / focal_px)
    if abs(zoom) < 0.03 and tilt_deg < 1.5 and given_px < 4 * fit.error_px + 0.5:
        return []
    finding = make_finding(
        "camera-intrinsics",
        "error",
        evidence + "{fitted_px:.2f} px with intrinsics [{intrinsics:.5g}] and distortion "
        "[{distortion_coeffs:.3g}]. They are of another lens or resolution. Calibrate the "
        "intrinsics again, or ",
        fitted_px=fit.error_px,
        intrinsics=fit.lens.intrinsics,
        distortion_coeffs=fit.lens.distortion_coeffs,
        **values,
    )
    refined = Hypothesis(
        extended(replace(finding, fix=["--refine-intrinsics"]), "pass {fix}."),
        WRONG_INTRINSICS,
        Remedy(options={"refine_intrinsics": True}),
    )
    found_again = Hypothesis(
        extended(finding, "pass --models auto in place of --cams."),
        WRONG_INTRINSICS,
        Remedy(options={"models": (AUTO,), "fix_camera_chain": False}, cameras=()),
    )
    same_model = lens is views.lens and fit.error_px < _WELL_FITTED_PX
    return [refined, found_again] if same_model else [found_again]


def _with_cameras_exchanged(first: int, second: int, streams: Streams) -> Streams:
    cameras = list(streams.cameras)
    cameras[first], cameras[second] = cameras[second], cameras[first]
    return replace(streams, cameras=tuple(cameras))


def _covered_share(pixels: Floats, camera: Camera) -> float:
    """Return the share of the image's 10 x 10 cells with corners, among those that have rays."""
    size = np.array(camera.resolution)
    cells = np.clip(pixels * 10 // size, 0, 9).astype(int)
    seen = np.bincount(cells @ (10, 1), minlength=100) > 0
    bearings, valid = camera.lens.unproject(
        (np.indices((10, 10)).reshape(2, -1).T + 0.5) * size / 10, 0.1
    )
    return float(seen.sum() / (seen | ~valid | (bearings[:, 2] > -0.1)).sum())


def check_found_lens(
    name: str, scene: Scene, camera: Camera, pixels: Floats, error_px: float, reference_px: float
) -> Iterator[Finding]:
    """Check a fitted lens's median error against an equidistant lens's, and its coverage."""
    if error_px > 1.5 * reference_px + 0.1 and camera.lens.model_name != "pinhole-equi":
        yield make_finding(
            "camera-intrinsics",
            "error" if error_px > 2 else "warning",
            "{sensor}: half of the corners are over {median_px:.2f} px off with this model, but "
            "{equidistant_px:.2f} px with pinhole-equi. Choose that, or another model for wide "
            "lenses.",
            ["--models", "pinhole-equi"],
            sensor=name,
            median_px=error_px,
            equidistant_px=reference_px,
        )
    elif error_px > 1:
        yield make_finding(
            "poor-fit",
            "error" if error_px > 3 else "warning",
            "{sensor}: half of the corners are over {median_px:.2f} px off. Check that the {scene} "
            "is flat and as described, and move slowly: blur and a rolling shutter both spoil the "
            "fit.",
            sensor=name,
            median_px=error_px,
            scene=scene.name,
        )
    if (share := _covered_share(pixels, camera)) < 0.6:
        yield make_finding(
            "coverage",
            "warning" if share < 0.4 else "info",
            "{sensor}: the {scene} was seen in only {covered_share:.0%} of the image, and "
            "elsewhere the lens is extrapolated. Move the {scene} to every edge and corner.",
            sensor=name,
            covered_share=share,
            scene=scene.name,
        )
