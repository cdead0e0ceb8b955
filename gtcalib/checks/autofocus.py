"""Testing whether a camera's focal length changes from image to image, as with autofocus.

Each image's residuals are fitted by a change of its pose and by a zoom about the principal point.
A stretch, a shear and a radial distortion are then fitted as controls. A rolling shutter, a warped
board or a wrong lens model leaves much for them too, and autofocus leaves nothing.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gtcalib_factors import geometry
from gtcalib_factors.arrays import Floats

from ..findings import Finding, make_finding
from ..hypotheses import Hypothesis
from ..uncertainty.solution import SolvedProblem

# The most images, the most corners of each, and the number of radial terms that are fitted. Every
# run gets the quick test, which only decides whether to make the full one.
_QUICK, _FULL = (30, 24, 1), (300, 120, 6)
_LEAST_IMAGES, _LEAST_CORNERS = 15, 16
_POSE = 6  # Its columns come first.
_ZOOM, _CONTROLS, _FIRST_RADIAL = 0, slice(1, 4), 3  # Among the columns after the pose's.
# How many times more the zoom explains than any control. Sound recordings give about 1, and a
# lens model that does not suit the lens at all gives up to 2.5.
_POSSIBLE, _CERTAIN = 2.0, 10.0


@dataclass(frozen=True)
class _Zoom:
    times_controls: float = 0.0
    rms: float = 0.0  # The focal length's change, as a share of it.


def _image_fits(
    solution: SolvedProblem, recording: int, camera: int, size: tuple[int, int, int]
) -> Floats | None:
    """Return R of the QR decomposition of some images' columns and residuals, without the pose.

    Its last column has what each column explains beyond the earlier ones, and then the rest.
    """
    most_images, most_corners, radial_terms = size
    model, errors = solution.models[recording], solution.residuals[recording].cameras[camera]
    views, lens = model.measurements.cameras[camera], model.lenses[camera]
    usual = np.sort(errors.counts)[len(errors.counts) // 4] if len(errors.counts) else 0
    count = min(max(usual, _LEAST_CORNERS), most_corners)
    images = np.flatnonzero(errors.counts >= count)
    if len(images := images[:: len(images) // (most_images + 1) + 1]) < _LEAST_IMAGES:
        return None
    within = np.arange(count) * errors.counts[images, None] // count
    picks = (np.cumsum(errors.counts) - errors.counts)[images, None] + within
    corners = views.starts[model.images_in_use(camera)][images, None] + within
    T_board_cam = model.start.T_board_imu[errors.frames[images]] @ model.start.T_imu_cam[camera]
    T = geometry.inverse(T_board_cam)
    points = views.packed_corners[:3].T[corners] @ T[:, :3, :3].mT + T[:, None, :3, 3]
    # The columns use projected pixels, since detected ones would share the residuals' noise.
    pixels, d_pixel_d_point, _ = lens.project(points.reshape(-1, 3))
    d_pixel_d_point = d_pixel_d_point.reshape(*picks.shape, 2, 3)
    from_centre = pixels.reshape(*picks.shape, 2) - (lens.named["pu"], lens.named["pv"])
    radius = np.linalg.norm(from_centre, axis=-1, keepdims=True)
    radial = (from_centre * (radius / radius.max()) ** (2 + n) for n in range(radial_terms))
    stretch, shear = from_centre * (1, -1), from_centre[..., ::-1]
    fields = np.stack([from_centre, stretch, shear, *radial, errors.error_px[picks]], axis=-1)
    d_pixel_d_rotation = np.cross(points[:, :, None], d_pixel_d_point)
    columns = np.concatenate([d_pixel_d_rotation, d_pixel_d_point, fields], axis=-1)
    norms_px = errors.norm_px[picks]
    outlier_px = 3 * np.sort(norms_px)[:, count // 2, None] + 1e-9
    weighted = columns / np.maximum(norms_px / outlier_px, 1)[..., None, None]
    R = np.asarray(np.linalg.qr(weighted.reshape(len(images), 2 * count, -1), mode="r"))
    return R[:, _POSE:, _POSE:]


def _measure_zoom(
    solution: SolvedProblem, recording: int, camera: int, size: tuple[int, int, int]
) -> _Zoom:
    fits = _image_fits(solution, recording, camera, size)
    if fits is None or not np.isfinite(fits).all():
        return _Zoom()
    fits /= abs(fits[:, -1:, -1:]) + 1e-9  # Each image counts by its own noise.
    # A zoom or a distortion that all images share is an error of the intrinsics instead.
    shared = fits[..., [_ZOOM, *range(_FIRST_RADIAL, fits.shape[-1] - 1)]]
    step = np.linalg.lstsq(np.concatenate(shared), fits[..., -1].ravel(), rcond=None)[0]
    explained = np.square(fits[..., -1] - shared @ step)
    squares, information = explained[:, _ZOOM], np.square(fits[:, _ZOOM, _ZOOM]).sum() + 1e-30
    by_chance = explained[:, _CONTROLS].mean(axis=0).max() + 1e-30
    beyond_chance = max(squares.sum() - by_chance * len(fits), 0.0)
    return _Zoom(squares.mean() / by_chance, np.sqrt(beyond_chance / information))


def _zooming_cameras(solution: SolvedProblem, least_times: float, quick: bool) -> Iterator[Finding]:
    for camera in range(len(solution.models[0].cameras)):
        for recording in range(len(solution.models)):
            if (
                quick
                and _measure_zoom(solution, recording, camera, _QUICK).times_controls < _POSSIBLE
            ):
                continue
            zoom = _measure_zoom(solution, recording, camera, _FULL)
            if zoom.times_controls > least_times:
                yield make_finding(
                    "autofocus",
                    "warning",
                    "{sensor}: its focal length changes from image to image, by about "
                    "{focal_change_rms:.1%} RMS. No single calibration suits such a camera. Turn "
                    "off the autofocus, fix the focus and the zoom, and record again.",
                    sensor=f"cam{camera}",
                    focal_change_rms=zoom.rms,
                    times_controls=zoom.times_controls,
                )
                break


def check_autofocus(solution: SolvedProblem) -> Iterator[Finding]:
    """Report the cameras whose residuals leave no doubt that the focal length changes."""
    return _zooming_cameras(solution, _CERTAIN, quick=True)


def suspect_autofocus(solution: SolvedProblem) -> list[Hypothesis]:
    """Propose autofocus on weaker evidence. This is slower, and meant for a fit that is bad."""
    findings = list(_zooming_cameras(solution, _POSSIBLE, quick=False))
    return [Hypothesis(own, "a focal length that changes (autofocus)") for own in findings[:1]]
