"""Findings: what a check measured, how serious that is, and which flags fix it.

A finding is data. Its message is formatted from its values as the last step, and only the code that
shows a finding to the user may read the message.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from string import Formatter
from typing import Any, Literal

Severity = Literal["info", "warning", "error"]
Verdict = Literal["good", "warning", "failed"]
WORST_FIRST: tuple[Severity, ...] = ("error", "warning", "info")

_ALONG_AN_AXIS = 0.97  # The cosine of 14 degrees. A direction this near an axis is named after it.


@dataclass(frozen=True)
class Finding:
    """The result of one check. docs/troubleshooting.md has an entry for each code.

    `fix` holds the words to add to the command line, and is empty if no flag fixes the fault.
    `values` holds what the check measured, as plain numbers, strings, lists and dictionaries.
    """

    code: str
    severity: Severity
    message: str
    fix: list[str] = field(default_factory=list, hash=False)
    values: Mapping[str, Any] = field(default_factory=dict, compare=False)


def verdict_of(findings: Iterable[Finding]) -> Verdict:
    severities = {finding.severity for finding in findings}
    return "failed" if "error" in severities else "warning" if "warning" in severities else "good"


def plain(value: Any) -> Any:
    """Convert arrays, numpy's scalars and tuples to the types that JSON has."""
    if isinstance(value, Mapping):
        return {key: plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    return value.tolist() if hasattr(value, "tolist") else value


def amounts(sizes: Iterable[float]) -> dict[str, float]:
    """Name the degrees, millimetres and milliseconds by which a sensor's calibration changes."""
    return dict(zip(("rotation_deg", "translation_mm", "timeshift_ms"), sizes, strict=True))


def _direction(vector: Sequence[float], frame: str) -> str:
    largest = max(vector, key=abs)
    length = math.copysign(math.hypot(*vector), largest)
    if largest / length > _ALONG_AN_AXIS:
        return f"{frame}'s {'xyz'[vector.index(largest)]} axis"
    x, y, z = (component / length for component in vector)
    return f"the direction ({x:.2f}, {y:.2f}, {z:.2f}) in {frame}'s frame"


class _Wording(Formatter):
    def format_field(self, value: Any, format_spec: str) -> str:
        if format_spec == "amounts":
            text = "{rotation_deg:.2f} deg, {translation_mm:.1f} mm and {timeshift_ms:.2f} ms"
            return text.format(**value)
        if format_spec.startswith("direction "):
            return _direction(value, format_spec.removeprefix("direction "))
        if isinstance(value, list):
            return ", ".join(format(entry, format_spec) for entry in value)
        return format(value, format_spec)


def make_finding(
    code: str, severity: Severity, template: str, /, fix: Sequence[str] = (), **values: Any
) -> Finding:
    """Make a finding from measured `values`, and word its message by filling them into `template`.

    The template has the syntax of `str.format`, with these additions:

    - `{fix}` gives the flags, and a list is joined by commas, each entry in the field's format.
    - `{shift:amounts}` words a dictionary from `amounts`.
    - `{axis:direction cam0}` words a vector in cam0's frame as an axis, without its sign.

    Text from the user, such as a path or a topic, may hold braces, so it must come as a value.
    """
    return extended(Finding(code, severity, "", list(fix)), template, **values)


def extended(finding: Finding, template: str, /, **values: Any) -> Finding:
    """Return the finding with further values, and with `template` appended to its message."""
    known = {**finding.values, **plain(values)}
    text = _Wording().format(template, fix=" ".join(finding.fix), **known)
    return replace(finding, message=finding.message + text, values=known)
