"""A calibration board as the scene that the cameras observe."""

from dataclasses import dataclass

from ...findings import Finding, make_finding
from ...rig.boards import Board
from ...rig.kalibr import target_size
from ...scene import Scene


@dataclass(frozen=True)
class BoardScene(Scene):
    """The world frame is the board's, and its scale comes from the target file."""

    board: Board
    name = "board"

    def wrong_scale(self, scale: float) -> Finding:
        key, size_m = target_size(self.board)
        return make_finding(
            "target-geometry",
            "error" if abs(scale - 1) > 0.03 else "warning",
            "{key} is {size_m:g}, but the accelerometer shows {measured_m:.4f} m. Measure it on "
            "the print (for a tag, the edge of its black square), and write it in metres.",
            key=key,
            size_m=size_m,
            measured_m=size_m / scale,
        )

    def moved(self, rate_deg_s: float) -> Finding:
        return make_finding(
            "board-moved",
            "warning",
            "The board moved: the cameras saw a slow sway of about {rate_deg_s:.2g} deg/s that the "
            "gyroscope did not feel. Fix the board to a wall or lay it on the floor, and record "
            "again. If it was fixed, the camera is loose on the rig.",
            rate_deg_s=rate_deg_s,
        )
