"""Lenses and a camera chain fitted to images alone, each frame with a free pose."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gtcalib_factors import BoardShape, CameraViews, Lens
from gtcalib_factors.arrays import Floats, Ints
from gtcalib_factors.camera import SHAPE_SIZE, centre_focal_px
from gtcalib_factors.elimination import ChainSystem, Normal, Reduced
from gtcalib_factors.geometry import exp, transform
from gtcalib_factors.graph import Schedule, damped_steps
from gtcalib_factors.terms import CameraModel, pack_states, poses_of
from gtcalib_factors.variables import BOARD_SHAPE, LENS, T_IMU_CAM, Block, usual_whitening
from gtcalib_factors.workers import Workers

from ..frontends.board.poses import lone_camera

# Wide, because a model's misfit at the image's edge is no outlier, and must pull on the lens.
_HUBER_PX = 2.0
# In shares of the Hessian's diagonal. Wide lenses have curved valleys, so the steps are fine.
_DAMPING = Schedule(first=1e-8, least=1e-10, most=1e4, rise=10.0, fall=5.0)
# The fit has converged when a step that is hardly damped changes the cost by less than this share.
_SLIGHT_DAMPING, _SLIGHT_CHANGE = 1e-3, 1e-5
SHAPE_PLACE = slice(-SHAPE_SIZE, None)  # Of a bundle's board, among its variables.


@dataclass(frozen=True, eq=False)
class Seen:
    """Some of a camera's images, and the frame of the bundle that each belongs to, rising."""

    views: CameraViews
    images: Ints
    frames: Ints


@dataclass(frozen=True, eq=False)
class Bundle:
    """Its variables are, camera by camera, the pose in cam0's frame (but for cam0) and the lens.

    With a `board`, its shape comes last. Against its prior, a corner has `corner_sigma_px`.
    """

    seen: Sequence[Seen]
    lenses: Sequence[Lens]
    T_cam0_cam: Sequence[Floats]
    states: Floats
    board: BoardShape | None = None
    corner_sigma_px: float = 1.0

    @classmethod
    def of_one(cls, views: CameraViews, images: Ints, lens: Lens, T_board_cam: Floats) -> "Bundle":
        states = pack_states(T_board_cam, np.zeros((len(images), 3)))
        return cls([Seen(views, images, np.arange(len(images)))], [lens], [np.eye(4)], states)

    @property
    def T_board_cam0(self) -> Floats:
        return poses_of(self.states)

    def _models(self) -> list[CameraModel]:
        shape = {BOARD_SHAPE: Block.of(BOARD_SHAPE, None, self.board)} if self.board else {}
        cameras = (
            lone_camera(seen.views, seen.images, lens, True, seen.frames, T)
            for seen, lens, T in zip(self.seen, self.lenses, self.T_cam0_cam, strict=True)
        )
        return [
            replace(own, huber_px=_HUBER_PX, board=self.board, blocks={**own.blocks, **shape})
            for own in cameras
        ]

    def errors_px(self) -> list[Floats]:
        return [model.errors_px(self.states) for model in self._models()]

    @property
    def error_px(self) -> float:
        """The median over the corners."""
        return float(np.median(np.linalg.norm(np.vstack(self.errors_px()), axis=1)))

    def reduce(self, workers: Workers) -> Reduced:
        models = self._models()
        free = [model.blocks[declared] for model in models for declared in (T_IMU_CAM, LENS)]
        free += [models[0].blocks[BOARD_SHAPE]] if self.board else []
        system = ChainSystem([model.term for model in models], free[1:], self.states, workers)
        return system.reduce(lambda term, begin, end: term.linearize(self.states, {}, begin, end))

    def normal(self, reduced: Reduced) -> Normal:
        """In square pixels, with the board's prior."""
        jacobian, residual = reduced.jacobian, reduced.residual
        if self.board:
            root = self.corner_sigma_px * usual_whitening(BOARD_SHAPE, self.board)
            jacobian = np.vstack([jacobian, root @ np.eye(jacobian.shape[1])[SHAPE_PLACE]])
            residual = np.append(residual, root @ self.board.parameters)
        cost = 0.5 * float(residual @ residual)
        return Normal(jacobian.T @ jacobian, jacobian.T @ residual, cost, 0.0)

    def places(self) -> list[tuple[slice, slice]]:
        """Each camera's pose and lens among the variables."""
        places, at = [], 0
        for index, lens in enumerate(self.lenses):
            start, at = at, at + 6 * bool(index) + len(lens.parameters)
            places.append(
                (slice(start, at - len(lens.parameters)), slice(at - len(lens.parameters), at))
            )
        return places

    def moved(self, step: Floats, states: Floats) -> "Bundle":
        lenses, poses = [], []
        for lens, T, (pose, parameters) in zip(
            self.lenses, self.T_cam0_cam, self.places(), strict=True
        ):
            lenses.append(lens.with_parameters(lens.parameters + step[parameters]))
            poses.append(
                T @ transform(exp(step[pose][:3]), step[pose][3:]) if len(step[pose]) else T
            )
        board = self.board and self.board.with_parameters(self.board.parameters + step[SHAPE_PLACE])
        return replace(self, lenses=lenses, T_cam0_cam=poses, states=states, board=board)


def _step(bundle: Bundle, normal: Normal, damping: float, free: np.ndarray) -> Floats:
    """A parameter that its model's bound stops is taken to the bound, and the rest solved again."""
    damped = normal.hessian + np.diag(damping * np.diag(normal.hessian) + 1e-9)
    step, free = np.zeros(len(damped)), free.copy()
    for _ in range(3):
        pull = normal.gradient + damped[:, ~free] @ step[~free]
        step[free] = -np.linalg.solve(damped[np.ix_(free, free)], pull[free])
        allowed = step.copy()
        for lens, (_, place) in zip(bundle.lenses, bundle.places(), strict=True):
            allowed[place] = (
                lens.with_parameters(lens.parameters + step[place]).parameters - lens.parameters
            )
        stopped = free & (np.abs(allowed - step) > 1e-9)
        if not stopped.any():
            break
        step[stopped], free[stopped] = allowed[stopped], False
    return step


@dataclass(frozen=True, eq=False)
class _Point:
    bundle: Bundle
    reduced: Reduced

    @cached_property
    def normal(self) -> Normal:
        return self.bundle.normal(self.reduced)

    @property
    def cost(self) -> float:
        return self.normal.cost


def adjust(
    bundle: Bundle, steps: int, free: np.ndarray | bool = True, workers: Workers | None = None
) -> tuple[Bundle, bool]:
    """Levenberg-Marquardt with the poses eliminated, and whether it converged.

    `steps` counts those that lower the cost, since a far start first needs its damping raised.
    """
    pool = workers or Workers(1)

    def stepped(at: _Point, damping: float) -> _Point | None:
        try:
            mask = np.broadcast_to(free, at.normal.gradient.shape)
            step = _step(at.bundle, at.normal, damping, mask)
            states = at.reduced.moved_states(at.bundle.states, step, 1 / (1 + damping))
            trial = at.bundle.moved(step, states)
        except ValueError:  # A focal length below zero, or no solution at this damping.
            return None
        return _Point(trial, trial.reduce(pool))

    for attempt in damped_steps(_Point(bundle, bundle.reduce(pool)), stepped, _DAMPING):
        bundle, steps = attempt.best.bundle, steps - (attempt.saving > 0)
        slight = abs(attempt.saving) < _SLIGHT_CHANGE * attempt.best.cost + 1e-9
        if slight and attempt.damping < _SLIGHT_DAMPING:
            return bundle, True
        if not steps:
            break
    return bundle, False


def lens_spread(lens: Lens, covariance: Floats) -> tuple[float, float]:
    """The sigma of the focal length at the centre, as a share, and that of the centre in pixels."""
    focal, nudges = centre_focal_px(lens), 1e-6 * np.eye(len(covariance))
    slope = (
        np.array(
            [centre_focal_px(lens.with_parameters(lens.parameters + n)) - focal for n in nudges]
        )
        / 1e-6
    )
    centre = np.diag(covariance)[lens.places("pu", "pv")]
    return float(np.sqrt(abs(slope @ covariance @ slope)) / focal), float(
        np.sqrt(np.abs(centre).max())
    )
