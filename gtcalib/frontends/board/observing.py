"""From a recording's corners to each camera's measurements and rough poses."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gtcalib_factors import CameraViews, ImuSamples, Lens
from gtcalib_factors.variables import LENS
from gtcalib_factors.workers import Workers

from ...errors import InputError, unless_failed
from ...evidence import Notes
from ...intrinsics import checks
from ...intrinsics.fit import SAMPLE_IMAGES, LensFit
from ...intrinsics.guess import find_lens, spread_images
from ...observations import CameraObservations, FoundIntrinsics, Observations
from ...recording.streams import CameraStream, Streams
from ...rig.boards import AprilGrid, symmetries
from ...rig.values import Camera
from .corners import corner_views
from .layout_checks import check_columns, check_layout, suspect_spacing, whole_tags
from .poses import board_poses
from .scene import BoardScene
from .symmetry import numbered_by_baselines, numbered_by_gyroscope


def _placeholder(stream: CameraStream, resolution: tuple[int, int] | None) -> Camera:
    """Return the stream's camera, with a lens that stands in until one is found."""
    size = stream.resolution or resolution
    if size is None:
        raise InputError(
            f"{stream.name}: does not say how large the images were. Give --resolution W H."
        )
    return Camera(Lens("pinhole", (1.0, 1.0, 0.0, 0.0)), size, stream.topic)


def _find_intrinsics(
    index: int, scene: BoardScene, source: str, camera: Camera, views: CameraViews, notes: Notes
) -> FoundIntrinsics:
    name, size, setup = f"cam{index}", camera.resolution, notes.evidence.plan.setup
    if checks.share_outside(views.pixels, size) > checks.MOST_OUTSIDE:
        raise InputError(
            f"{source}: has corners outside {size[0]} x {size[1]}. Check --resolution."
        )
    lens, reference_px, findings = find_lens(name, scene, views, size, setup.lens_models[index])
    notes.add(findings)
    camera = replace(camera, lens=lens)
    if setup.imus:  # Without one, the final fit is checked instead.
        fit = LensFit.posed(scene, views, lens, spread_images(views, SAMPLE_IMAGES))
        error_px = fit.error_px if fit else np.inf
        of_fit = checks.check_found_lens(name, scene, camera, views.pixels, error_px, reference_px)
        notes.add(unless_failed(of_fit))
    return FoundIntrinsics(camera, reference_px)


def _checked_lens(
    index: int, scene: BoardScene, views: CameraViews, cameras: Sequence[Camera], notes: Notes
) -> Lens:
    """Check the given intrinsics. If they are only a start, a better start may replace them."""
    checks.check_resolution(f"cam{index}", views, cameras[index])
    if not notes.evidence.plan.exports(LENS, index):
        # Every remedy covers all cameras, so the first camera that is suspected speaks for the rig.
        if all(own.finding.code != "camera-intrinsics" for own in notes.evidence.hypotheses):
            notes.propose(checks.suspect_given_lens(index, scene, views, cameras))
    elif better := checks.better_lens(scene, views, views.lens):
        return better[1].lens
    return views.lens


def observe(
    scene: BoardScene,
    streams: Streams,
    cameras: Sequence[Camera],
    imu: ImuSamples | None,
    notes: Notes,
) -> Observations:
    """Check the board and the intrinsics against the corners, or find the intrinsics from them."""
    plan, board, stamps, views, found = notes.evidence.plan, scene.board, [], [], []
    for index, stream in enumerate(streams.cameras):
        camera = cameras[index] if cameras else _placeholder(stream, plan.options.resolution)
        stamp_ns, own = notes.take(corner_views(f"cam{index}", stream, camera, scene.points))
        with notes.timed("checks" if cameras else "initialize"):
            if isinstance(board, AprilGrid) and index == 0:  # All cameras see the same board.
                check = check_columns if imu else check_layout  # Only an IMU can test a spacing.
                unless_failed(check(tags := whole_tags(stream), board))
                notes.propose(suspect_spacing(tags, board) if imu else ())
            if cameras:
                lens = _checked_lens(index, scene, own, cameras, notes)
            else:
                found.append(_find_intrinsics(index, scene, stream.name, camera, own, notes))
                lens = found[index].camera.lens
        stamps.append(stamp_ns)
        views.append(own.with_lens(lens))
    with notes.timed("initialize"):
        poses = Workers(plan.options.threads).map(board_poses, views)
        observed = list(map(CameraObservations, stamps, views, poses))
        for index, seen in enumerate(observed if imu else ()):
            checks.check_poses(f"cam{index}", scene, seen.views, seen.poses)
        if len(rotations := symmetries(board)) > 1:
            observed = (
                numbered_by_gyroscope(observed, imu, rotations)
                if imu
                else numbered_by_baselines(observed, plan.setup.together_s, rotations)
            )
    return Observations(observed, found)
