"""The interface through which general code asks about what the cameras observe."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, Protocol

from gtcalib_factors import CameraViews, Estimate, Lens
from gtcalib_factors.arrays import Floats, Ints

from .findings import Finding
from .hypotheses import Hypothesis, Remedy
from .observations import CameraPoses


class PointOffsets(Protocol):
    """How far each point of a scene is from its nominal position, in metres."""

    @property
    def offsets_m(self) -> Floats: ...

    def stepped(self, sums: Floats) -> tuple["PointOffsets", float]:
        """Take a Gauss-Newton step on the cameras' CORNER_SUMS, and say what it gains."""


class Scene(ABC):
    """What the cameras observe, which defines the world frame.

    A general check can measure that the scene has the wrong size or has moved. Only the frontend
    knows what the user should do about that, so its scene makes the finding.
    """

    name: str  # The noun for the scene in messages, such as "board".
    variables: tuple[str, ...] = ()  # The names of its own nuisance parameters, for the plan.

    @property
    @abstractmethod
    def points(self) -> Floats:
        """The nominal position of each point, as an (n, 3) array."""

    @abstractmethod
    def point_ids(self, points: Floats) -> Ints:
        """Return the index of each of these among the nominal points."""

    @abstractmethod
    def find_poses(self, views: CameraViews, lens: Lens, images: Ints) -> CameraPoses:
        """Find the pose of each of these images from its own points. Some may have none."""

    @abstractmethod
    def wrong_scale(self, scale: float) -> Finding:
        """Report that lengths in the scene are `scale` times their true size."""

    @abstractmethod
    def moved(self, rate_deg_s: float) -> Finding:
        """Report that the cameras saw a slow rotation that the gyroscope did not measure."""

    def resized(self, factor: float) -> Any:
        """Return the `target` with its lengths multiplied by `factor`, or None if it has none."""
        return None

    def suspect_scale(self, scale: float) -> Hypothesis:
        """Propose that lengths in the scene are `scale` times their true size."""
        target = self.resized(1 / scale) if scale > 0 else None
        remedy = None if target is None else Remedy(target=target)
        return Hypothesis(self.wrong_scale(scale), f"a wrong size of the {self.name}", remedy)

    @property
    def target(self) -> Any:
        """The user's description of the scene, which the result keeps as `Calibration.board`."""
        return None

    def nominal_values(self) -> Mapping[str, Any]:
        """Return the fields of an `Estimate` that hold the scene's variables, with no error."""
        return {}

    def point_offsets(self) -> PointOffsets | None:
        """Return zero offsets for the refinement to start from, or None for exact points."""
        return None

    def estimated_scale(self, estimate: Estimate) -> float:
        """Return the scene's estimated size over its nominal size."""
        return 1.0
