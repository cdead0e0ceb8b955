"""How to calibrate."""

import math
from dataclasses import dataclass

from gtcalib_factors import Settings

from .errors import InputError


@dataclass(frozen=True, kw_only=True)
class Options(Settings):
    """The model's `Settings`, and which part of the recording to use."""

    from_to_s: tuple[float, float] | None = None
    frequency_hz: float | None = None
    synchronize: bool = False
    max_iterations: int = 30

    def __post_init__(self) -> None:
        try:
            super().__post_init__()
        except ValueError as error:
            raise InputError(f"{error}.") from None
        if self.from_to_s is not None and not self.from_to_s[0] < self.from_to_s[1]:
            raise InputError("--bag-from-to: the start must be before the end.")
        if self.frequency_hz is not None and not 0 < self.frequency_hz < math.inf:
            raise InputError("--bag-freq: the frequency must be above 0.")
        if self.max_iterations < 1:
            raise InputError("--max-iter: allow at least one iteration.")
