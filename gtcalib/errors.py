"""The errors that users see. Each message names the place, the cause and the fix."""


class InputError(ValueError):
    """A file, a topic or an argument cannot be used. The command exits with 2."""


class CalibrationError(RuntimeError):
    """The input was read, but gives no calibration. The command exits with 1."""
