"""Reads CSV files with a timestamp and named columns, in the many forms that people save."""

import csv
import io
import logging
import re
import unicodedata
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from itertools import chain, islice, repeat
from pathlib import Path

import numpy as np

from gtcalib_factors.arrays import Ints

from ...errors import InputError
from ...files import read_text

log = logging.getLogger(__name__)

_HEADER_STAMP = "header_stamp"  # `rostopic echo -p` writes the time of receipt beside it.
_HEADER_PARTS = r"header_stamp_secs?", r"header_stamp_(nsecs?|nanosecs?)"  # As in bagpy's files.
_STAMP_NAME = r"(time_?stamps?|stamp|time|ts|t)(_?(s|sec|secs|ms|us|ns|nsec))?"
_NS_PER_UNIT = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
_STAMPS_AND_NAMES = re.compile(r"(?:[0-9]+,[\w./-]+\n)+")
_HEAD_LINES = 60
# Smaller files are not worth a kernel, which a first run must compile.
_LARGE = 3_000_000  # Characters.


@dataclass(frozen=True)
class Schema:
    """Describes the columns that a table has after its stamp.

    `columns` maps each name to a pattern for its headings, in the usual order of the columns. If
    the stamps have no unit, the one is chosen that puts their spacing between `shortest_step_s` and
    a thousand times that.
    """

    columns: Mapping[str, str]
    shortest_step_s: float
    text: bool = False


@dataclass(frozen=True)
class _Layout:
    delimiter: str
    first_line: int
    width: int
    places: list[int]
    unit: str | None
    nanoseconds: int | None  # The column of nanoseconds, if the stamp is in whole seconds.
    headings: list[str]  # One for each column of the schema, empty if the file has no header.


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return line.split()
    quoted = csv.reader([line], delimiter=delimiter, skipinitialspace=True) if '"' in line else None
    return [field.strip() for field in (next(quoted) if quoted else line.split(delimiter))]


def _is_data(fields: list[str], schema: Schema) -> bool:
    numbers = sum(bool(_NUMBER.fullmatch(field)) for field in fields)
    return len(fields) > len(schema.columns) and numbers >= (1 if schema.text else 2)


def _named(header: list[str], pattern: str) -> list[int]:
    """Return the columns whose headings match `pattern`, ignoring units and punctuation."""
    names = [re.sub(r"[\[(].*", "", name).strip("#% ").lower() for name in header]
    names = [re.sub(r"[^a-z0-9]+", "_", name).removeprefix("field_") for name in names]
    return [place for place, name in enumerate(names) if re.fullmatch(pattern, name)]


def _contradicts(heading: str, column: str) -> bool:
    """Whether a heading that is not understood still names another axis or the other sensor."""
    axis = re.search(r"^([xyz])[^a-z]|[^a-z]([xyz])\b|[a-z]([XYZ])\b", heading)
    other = {"w": "acc|force", "a": "gyr|rate|rot|ang"}.get(column[0], "(?!)")
    named = axis and axis[axis.lastindex or 0].lower()
    return column[-1] in "xyz" and bool(
        named not in (None, column[-1]) or re.search(other, heading.lower())
    )


def _places(path: Path, header: list[str], width: int, schema: Schema) -> list[int]:
    """Find the stamp's column and the schema's: by name if the header has them, else by order."""
    stamp = _named(header, _HEADER_STAMP) or _named(header, _HEADER_PARTS[0])
    found = [stamp or _named(header, _STAMP_NAME)]
    found += [_named(header, pattern) for pattern in schema.columns.values()]
    if all(len(places) == 1 for places in found):
        return [places[0] for places in found]
    in_order = all(places in ([], [usual]) for usual, places in enumerate(found))
    unknown = [
        (heading, column)
        for heading, column, places in zip(header[1:], schema.columns, found[1:], strict=False)
        if not places
    ]
    if not in_order or width > len(found) or any(_contradicts(*pair) for pair in unknown):
        raise InputError(
            f"{path}: cannot tell which of its {width} columns are which. Give it a header that "
            f"names these, once each: timestamp, {', '.join(schema.columns)}."
        )
    if unknown:
        taken = ", ".join(f"{heading!r} as {column}" for heading, column in unknown)
        log.warning(
            "%s: some headings are not understood, and were taken in order: %s.", path, taken
        )
    return list(range(len(found)))


def _header(lines: list[str], delimiter: str, schema: Schema) -> list[str]:
    """Find the headings above the first data row. Units in a row of their own are appended."""
    rows = (_split(unicodedata.normalize("NFKC", line).lstrip("#% "), delimiter) for line in lines)
    full = [row for row in rows if sum(map(bool, row)) > len(schema.columns)]
    if len(full) < 2 or re.search(r"\d{7}", "".join(full[-1])):
        return full[-1] if full else []
    upper, lower = full[-2:]
    named = [any(_named(row, p) for p in schema.columns.values()) for row in (upper, lower)]
    if named != [True, False]:
        return lower
    units = (unit.strip("()[]") for unit in chain(lower, repeat("")))
    return [
        f"{name} ({unit})" if unit and not name.endswith((")", "]")) else name
        for name, unit in zip(upper, units, strict=False)
    ]


def _layout(path: Path, lines: list[str], schema: Schema) -> _Layout | None:
    for number, line in enumerate(lines):
        # A comma may be a decimal separator, so it is the delimiter only where no other fits.
        for delimiter in () if line.lstrip().startswith("#") else ";\t|, ":
            fields = _split(line, delimiter)
            if not _is_data(fields, schema) or (delimiter == " " and len(fields[0]) == 0):
                continue
            if delimiter == " " and not _NUMBER.fullmatch(fields[0]):
                continue  # A title with a number in it.
            while not fields[-1]:
                fields.pop()
            header = _header(lines[:number], delimiter, schema)
            if re.search(r"\d{7}", "".join(header)):  # The "header" is a malformed data row.
                raise InputError(
                    f"{path}: the row before line {number + 1} has no usable stamp. Correct or "
                    "delete it."
                )
            places = _places(path, header, len(fields), schema)
            heading = (
                header[places[0]].lower().replace("\N{GREEK SMALL LETTER MU}", "u")
                if header
                else ""
            )
            unit = re.search(r"[\[(_ ]([mun]?s)(ecs?)?[\])]?$", heading)
            headings = [header[place] if header else "" for place in places[1:]]
            common = delimiter, number, len(fields), places
            if places[0] in _named(header, _HEADER_PARTS[0]) and (
                rest := _named(header, _HEADER_PARTS[1])
            ):
                return _Layout(*common, "ns", rest[0], headings)
            return _Layout(*common, unit[1] if unit else None, None, headings)
    return None


def _rows(path: Path, text: str, layout: _Layout) -> Iterator[tuple[int, list[str]]]:
    """Yield each data row's line number and its fields: nanoseconds, stamp, and then the values.

    The nanoseconds are "0" unless they have a column of their own.
    """
    for number, line in enumerate(islice(io.StringIO(text), layout.first_line, None)):
        fields = _split(line, layout.delimiter)
        if not any(fields) or fields[0].startswith("#"):
            continue
        number += layout.first_line + 1
        if len(fields) <= max(*layout.places, layout.nanoseconds or 0) or any(
            fields[layout.width :]
        ):
            raise InputError(
                f"{path}, line {number}: has {len(fields)} columns, but the first row has "
                f"{layout.width}. Correct or delete the line."
            )
        rest = "0" if layout.nanoseconds is None else fields[layout.nanoseconds]
        yield number, [rest, *(fields[place] for place in layout.places)]


def _parse_slowly(
    path: Path, text: str, layout: _Layout, schema: Schema
) -> tuple[np.ndarray, np.ndarray]:
    """Parse any table: exact decimal stamps, decimal commas and quotes. Errors name their line."""
    stamps, values = [], []
    for number, (rest, stamp, *fields) in _rows(path, text, layout):
        field = stamp
        try:
            stamps.append(Decimal(stamp.replace(",", ".")))
            if layout.nanoseconds is not None:
                field = rest
                stamps[-1] = 10**9 * stamps[-1] + Decimal(rest.replace(",", "."))
            if not abs(stamps[-1]) < 2**63:
                raise InvalidOperation
            row: list[str | float] = []
            for field in fields:
                row.append(field if schema.text else float(field.replace(",", ".") or "nan"))
            values.append(row)
        except (InvalidOperation, ValueError):
            raise InputError(
                f"{path}, line {number}: {field!r:.60} is not a usable number. Correct or delete "
                "the line."
            ) from None
    return np.array(stamps, object), np.array(values)


def _parse_quickly(text: str, layout: _Layout) -> tuple[np.ndarray, np.ndarray]:
    """Parse rows of an integer stamp and then plain numbers. Raises ValueError otherwise."""
    if (
        layout.places[0] != 0
        or layout.nanoseconds is not None
        or max(layout.places) >= layout.width
    ):
        raise ValueError
    body = text.split("\n", layout.first_line)[-1]
    places = [place - 1 for place in layout.places[1:]]
    if len(body) > _LARGE:
        from .digits import parse_plain_rows

        stamps = np.empty(body.count("\n"), np.int64)
        values = np.empty((len(stamps), layout.width - 1))
        if parse_plain_rows(np.frombuffer(bytearray(body, "utf-8"), np.uint8), stamps, values):
            return stamps, values.take(places, axis=1)
    with warnings.catch_warnings():
        warnings.simplefilter("error", DeprecationWarning)  # Old numpy reads "1.5" as an integer.
        table = np.loadtxt(
            body.split("\n"),
            np.dtype([("stamp", np.int64), ("values", float, (layout.width - 1,))]),
            delimiter=layout.delimiter.strip(" ") or None,
            ndmin=1,
        )
    return table["stamp"].copy(), table["values"].take(places, axis=1)


def _parse_names(text: str, layout: _Layout) -> tuple[np.ndarray, np.ndarray]:
    """Parse rows of an integer stamp, a comma and a plain name. Raises ValueError otherwise."""
    body = text.split("\n", layout.first_line)[-1]
    if layout.places != [0, 1] or not _STAMPS_AND_NAMES.fullmatch(body):
        raise ValueError
    fields = body.replace(",", "\n").split()
    return np.array(list(map(int, fields[::2])), np.int64), np.array(fields[1::2])[:, None]


def _ns_per_unit(stamps: np.ndarray, named: str | None, schema: Schema) -> int:
    stamps = stamps[np.append(True, stamps[1:] != stamps[:-1])]
    ordered = np.sort((stamps - stamps.min()).astype(float))
    distinct = ordered[np.diff(ordered, prepend=-1.0) > 0]
    if len(distinct) < 2:
        return _NS_PER_UNIT[named or "ns"]
    lag = min(len(distinct) // 2, 32)  # Long enough to average over bursts.
    step = float(np.median(distinct[lag:] - distinct[:-lag])) / lag
    shortest_ns = schema.shortest_step_s * 1e9
    if named and shortest_ns / 10 <= step * _NS_PER_UNIT[named] < shortest_ns * 1e5:
        return _NS_PER_UNIT[named]
    return next((n for n in (1, 10**3, 10**6) if step * n >= shortest_ns), 10**9)


def read_table(path: Path, schema: Schema) -> tuple[Ints, np.ndarray]:
    """Return the stamps in ns, and the values as (rows, columns). There may be no rows."""
    return read_headed_table(path, schema)[:2]


def read_headed_table(
    path: Path, schema: Schema, tick_s: float | None = None
) -> tuple[Ints, np.ndarray, list[str]]:
    """Like `read_table`, but also return the headings. `tick_s` is the stamps' unit, if known."""
    text = read_text(path)
    lines = text[:100_000].split("\n")[:_HEAD_LINES]
    try:
        layout = _layout(path, lines, schema)
        if layout is None:
            if sum(bool(line.strip()) and not line.startswith("#") for line in lines) > 1:
                raise InputError(
                    f"{path}: has no row with the columns timestamp, {', '.join(schema.columns)}. "
                    "See docs/inputs.md."
                )
            return (
                np.zeros(0, np.int64),
                np.zeros((0, len(schema.columns))),
                [""] * len(schema.columns),
            )
        try:
            stamps, values = (_parse_names if schema.text else _parse_quickly)(text, layout)
        except (ValueError, OverflowError, DeprecationWarning):
            stamps, values = _parse_slowly(path, text, layout, schema)
    except csv.Error as error:
        raise InputError(f"{path}: is not a CSV file ({error}). Check the file.") from None
    scale: int | float = _ns_per_unit(stamps, layout.unit, schema)
    if tick_s is not None:
        stamps, scale = stamps.astype(float), 1e9 * tick_s
    if max(abs(int(stamps.min())), abs(int(stamps.max())) + 1) * scale >= 2**62:
        raise InputError(f"{path}: its stamps are too large for their spacing. Write them in ns.")
    return (stamps * scale).astype(np.int64), values, layout.headings
