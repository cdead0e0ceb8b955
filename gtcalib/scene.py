"""The interface through which general code asks about what the cameras observe."""

from abc import ABC, abstractmethod

from .findings import Finding


class Scene(ABC):
    """What the cameras observe, which defines the world frame.

    A general check can measure that the scene has the wrong size or has moved. Only the frontend
    knows what the user should do about that, so its scene makes the finding.
    """

    name: str  # The noun for the scene in messages, such as "board".

    @abstractmethod
    def wrong_scale(self, scale: float) -> Finding:
        """Report that lengths in the scene are `scale` times their true size."""

    @abstractmethod
    def moved(self, rate_deg_s: float) -> Finding:
        """Report that the cameras saw a slow rotation that the gyroscope did not measure."""
