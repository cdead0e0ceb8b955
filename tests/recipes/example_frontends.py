"""Two frontends that follow the recipe "Add a frontend". Neither uses the board's code."""

from dataclasses import dataclass

import cv2
import numpy as np

from gtcalib.findings import make_finding
from gtcalib.frontends.base import Frontend
from gtcalib.observations import CameraObservations, CameraPoses, Observations
from gtcalib.output.report.page import paragraph, section
from gtcalib.scene import Scene
from gtcalib_factors import CameraViews, geometry
from gtcalib_factors.terms.term import POSE_AND_VELOCITY, Columns, Term, TermName, poses_of


class Room(Scene):
    """Markers whose positions were surveyed. They need not lie in a plane."""

    name = "room"

    def __init__(self, points):
        self._points = points

    @property
    def points(self):
        return self._points

    def point_ids(self, points):
        direction = np.array([1.0, np.e, np.pi])  # No two markers are equally far along it.
        order = np.argsort(along := self._points @ direction)
        return order[np.searchsorted(along[order], points @ direction - 1e-9)]

    def find_poses(self, views, lens, images):
        images, (rays, _) = images[views.counts[images] >= 6], lens.unproject(views.pixels)
        T_cam_world = []
        for _, first, end in views.images[images]:
            plane = rays[first:end, :2] / rays[first:end, 2:]
            _, rotation, translation = cv2.solvePnP(
                views.points[first:end].copy(), plane, np.eye(3), None, flags=cv2.SOLVEPNP_SQPNP
            )
            T_cam_world.append(geometry.transform(geometry.exp(rotation[:, 0]), translation[:, 0]))
        return CameraPoses(images, geometry.inverse(np.array(T_cam_world)))

    def wrong_scale(self, scale):
        template = "The survey is {scale:.3f} times too large. Check its unit."
        return make_finding("target-geometry", "error", template, scale=scale)

    def moved(self, rate_deg_s):
        template = "The room turns at {rate_deg_s:.2g} deg/s. Is it on a ship?"
        return make_finding("board-moved", "warning", template, rate_deg_s=rate_deg_s)


class MarkerFrontend(Frontend):
    """Observes the cameras: it gives their measurements and their rough trajectory."""

    def __init__(self, points):
        self.scene = Room(points)

    def observe(self, streams, cameras, imu, notes):
        observed = []
        for stream, camera in zip(streams.cameras, cameras, strict=True):
            seen, height = stream.corners, camera.resolution[1]
            points = self.scene.points[seen.ids]
            views = CameraViews(camera.lens, seen.image, points, seen.pixels, height=height)
            poses = self.scene.find_poses(views, camera.lens, np.arange(len(views.frames)))
            observed.append(CameraObservations(stream.stamp_ns, views, poses))
        return Observations(observed)

    def json_entries(self):
        return {"markers": len(self.scene.points)}


@dataclass(frozen=True, eq=False)
class PositionFrontend(Frontend):
    """Adds a term, a check and a section for a tracker that measures the IMU's position."""

    stamp_ns: np.ndarray  # On the IMU's clock.
    positions: np.ndarray  # In the scene's frame.
    sigma_m: float

    def observe(self, streams, cameras, imu, notes):
        return Observations(others=[self])

    def terms(self, model):
        frames, columns = np.flatnonzero(model.used), Columns(POSE_AND_VELOCITY)
        time_s = model.measurements.imus[0].seconds(self.stamp_ns)
        measured = np.transpose([np.interp(model.time_s, time_s, x) for x in self.positions.T])

        def kernel(states, moved, begin, end, out):
            own = frames[begin:end]
            T, out[:] = poses_of(states[own]), 0.0
            out[..., 3:6] = T[:, :3, :3] / self.sigma_m  # A pose's translation is in its own frame.
            out[..., columns.residual] = (T[:, :3, 3] - measured[own]) / self.sigma_m

        return [Term(TermName("position", 0), kernel, frames, 3, columns)]

    def _rms_mm(self, solution):
        model = solution.models[0]
        whitened = model.terms[TermName("position", 0)].residuals_at(model.states)
        return 1e3 * self.sigma_m * np.sqrt(np.mean(whitened**2))

    def check(self, solution, calibration):
        rms_mm = self._rms_mm(solution)
        severity = "warning" if rms_mm > 3e3 * self.sigma_m else "info"
        template = "The tracker is {rms_mm:.2f} mm from the trajectory."
        yield make_finding("position-fit", severity, template, rms_mm=rms_mm)

    def report_sections(self, solution):
        yield section("Tracker", [paragraph(f"{self._rms_mm(solution):.2f} mm RMS")])
