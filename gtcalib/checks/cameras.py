"""The checks on a calibration of cameras alone."""

from collections.abc import Iterator, Sequence

import numpy as np

from gtcalib_factors import BoardShape
from gtcalib_factors.analysis import CornerResiduals
from gtcalib_factors.arrays import Floats
from gtcalib_factors.camera import centre_focal_px

from ..findings import Finding
from ..frontends.board.corner_offsets import corner_ids
from ..frontends.board.shape import DISGUISE, IMPLAUSIBLE, describe_shape
from ..intrinsics.fit import lens_spread
from ..rig.values import Camera
from ..solving.camera_chain import ChainFit, baseline
from ..uncertainty.nuisance_effects import is_beyond_chance
from ..uncertainty.patterns import lasting_px
from .determinacy import weak

# A fit is worse than the rough one, which is of a few images, from this ratio and this margin.
_WORSE_THAN_FLAT, _ALIKE_PX = 1.1, 0.005
_HARMLESS_SIZE = 0.2  # Of a shape that is worth naming. It moves a focal length by about 0.2%.
_LEAST_SAVED_SHARE = 0.15  # A shape takes up about a tenth of any smooth pattern by chance.


def covered_share(pixels: Floats, camera: Camera) -> float:
    """Of the 10 x 10 cells of the image that the lens shows anything in."""
    size = np.array(camera.resolution)
    cells = np.clip(pixels * 10 // size, 0, 9).astype(int)
    seen = np.bincount(cells @ (10, 1), minlength=100) > 0
    bearings, valid = camera.lens.unproject(
        (np.indices((10, 10)).reshape(2, -1).T + 0.5) * size / 10, 0.1
    )
    return float(seen.sum() / (seen | ~valid | (bearings[:, 2] > -0.1)).sum())


def check_lens_fit(
    name: str, camera: Camera, pixels: Floats, error_px: float, rough_px: float
) -> Iterator[Finding]:
    """`rough_px` is the median error of an equidistant lens, which fits nearly anything."""
    if error_px > 1.5 * rough_px + 0.1 and camera.lens.model_name != "pinhole-equi":
        message = (
            f"{name}: half of the corners are over {error_px:.2f} px off with this model, but "
            f"{rough_px:.2f} px with pinhole-equi. Choose that, or another model for wide lenses."
        )
        fix = ["--models", "pinhole-equi"]
        yield Finding("camera-intrinsics", "error" if error_px > 2 else "warning", message, fix)
    elif error_px > 1:
        message = (
            f"{name}: half of the corners are over {error_px:.2f} px off. Check that the board is "
            "flat and as described, and move slowly: blur and a rolling shutter both spoil the fit."
        )
        yield Finding("poor-fit", "error" if error_px > 3 else "warning", message)
    if (share := covered_share(pixels, camera)) < 0.6:
        message = (
            f"{name}: the board was seen in only {share:.0%} of the image, and elsewhere the lens "
            "is extrapolated. Move the board to every edge and corner."
        )
        yield Finding("coverage", "warning" if share < 0.4 else "info", message)


def check_exposures(lags_s: Floats) -> Iterator[Finding]:
    for index in np.flatnonzero(lags_s).tolist():
        lag_s = lags_s[index]
        message = (
            f"cam{index}: shares its stamps with cam0, but is exposed {1e3 * abs(lag_s):.1f} ms "
            f"{'later' if lag_s > 0 else 'earlier'}. That was allowed for, so the lenses and the "
            "baseline hold. Stereo matching will suffer: trigger the cameras together."
        )
        yield Finding("timestamps", "warning", message)


def _chi_square(fit: ChainFit, shape: BoardShape) -> float:
    """Of the fitted shape against a flat board."""
    return float(shape.parameters @ np.linalg.solve(fit.board_covariance, shape.parameters))


def _explains_little(fit: ChainFit, shape: BoardShape, drawn: Floats) -> bool:
    """Whether the shape takes far less off the errors than what is left and is no noise."""
    parts = []
    for seen, errors in zip(fit.bundle.seen, fit.errors_px, strict=True):
        views = seen.views
        used = np.repeat(np.isin(np.arange(len(views.counts)), seen.images), views.counts)
        residuals = CornerResiduals(seen.frames, views.counts[seen.images], used, errors)
        parts.append((residuals, corner_ids(drawn, views.points[used]), 3 * fit.corner_sigma_px))
    saved_px2 = (
        _chi_square(fit, shape) * fit.corner_sigma_px**2 / sum(e.size for e in fit.errors_px)
    )
    return bool(saved_px2 < _LEAST_SAVED_SHARE * lasting_px(parts) ** 2)


def check_shape_is_no_misfit(
    fit: ChainFit, rough_px: Sequence[float], drawn: Floats
) -> Finding | None:
    """A bend takes up what a model cannot describe of a lens, and spoils the focal length so."""
    if not fit.bundle.board or describe_shape(fit.bundle.board, drawn)[1] < _HARMLESS_SIZE:
        return None
    ratios = [
        np.median(np.linalg.norm(errors, axis=1)) / (rough + _ALIKE_PX)
        for errors, rough in zip(fit.errors_px, rough_px, strict=True)
    ]
    models = {lens.model_name for lens in fit.bundle.lenses}
    if models == {"pinhole-equi"} or min(ratios) < _WORSE_THAN_FLAT:
        message = "The board was taken as flat, since a bend would explain little of the errors."
        little = _explains_little(fit, fit.bundle.board, drawn)
        return Finding("board-shape", "info", message) if little else None
    message = (
        "The board was taken as flat, since pinhole-equi with a flat board fits better than this "
        "model with a bent one. That model would also give truer lenses."
    )
    return Finding("board-shape", "info", message, ["--models", "pinhole-equi"])


def _check_board(fit: ChainFit, drawn: Floats) -> Iterator[Finding]:
    if not (shape := fit.bundle.board):
        return
    text, size = describe_shape(shape, drawn)
    if size > IMPLAUSIBLE:
        yield Finding("board-shape", "warning", f"{text}. {DISGUISE}")
    elif size >= 1 and is_beyond_chance(_chi_square(fit, shape), len(shape.parameters)):
        yield Finding("board-shape", "info", f"{text}. That was allowed for.")


def check_chain_fit(
    fit: ChainFit, cameras: Sequence[Camera], rough_px: Sequence[float], drawn: Floats
) -> Iterator[Finding]:
    """`drawn` are the board's corners."""
    yield from _check_board(fit, drawn)
    if not fit.converged:
        message = (
            "The fit did not converge. Show the board tilted and in every part of the image, or "
            "try another model."
        )
        yield Finding("not-converged", "error", message)
    for index, (camera, seen, errors) in enumerate(
        zip(cameras, fit.bundle.seen, fit.errors_px, strict=True)
    ):
        name, place = f"cam{index}", fit.bundle.places()[index][1]
        error_px = float(np.median(np.linalg.norm(errors, axis=1)))
        yield from check_lens_fit(name, camera, seen.views.pixels, error_px, rough_px[index])
        zoom, centre_px = lens_spread(camera.lens, fit.covariance[place, place])
        yield from weak(
            max(zoom, centre_px / centre_focal_px(camera.lens)) / 0.003,
            f"{name}: its focal length is known only to {zoom:.2%} and its centre to "
            f"{centre_px:.2g} px. Show the board tilted by 30 degrees or more each way, near, and "
            "in every part of the image.",
        )
        if index:
            sigma_mm = 1e3 * baseline(fit, index)[1][3:].max()
            yield from weak(
                sigma_mm / 2,
                f"{name}: its baseline is known only to {sigma_mm:.2g} mm. Show the board nearer, "
                "to both cameras at once.",
            )
