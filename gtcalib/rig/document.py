"""Reads YAML, JSON and OpenCV's XML as people save them, and writes YAML that Kalibr can read."""

import difflib
import json
import logging
import math
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from gtcalib_factors.arrays import Floats

from ..errors import InputError
from ..files import read_text
from .opencv_xml import parse_xml

log = logging.getLogger(__name__)

_NEAR_MISS = 0.8  # difflib's similarity of a misspelt key: about two letters in ten differ.
MAX_BYTES = 256 * 1024
MAX_RESULT_BYTES = 32 * 1024**2  # A result has every corner's offset, for every recording.
MAX_DEPTH = 20
MAX_VALUES = 100_000


class _Loader(yaml.SafeLoader):
    """Reads OpenCV's matrices and `1e-3`, and refuses a key that is given twice."""

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value if isinstance(node, yaml.MappingNode) else ():
            if isinstance(key, yaml.ScalarNode) and key.value in seen:
                raise yaml.MarkedYAMLError(None, None, f"{key.value} appears twice", key.start_mark)
            seen.add(str(key.value) if isinstance(key, yaml.ScalarNode) else id(key))
        return super().construct_mapping(node, deep)


def _construct_matrix(loader: Any, _kind: str, node: Any) -> Any:
    return loader.construct_mapping(node, deep=True)


_Loader.add_multi_constructor("tag:yaml.org,2002:opencv-", _construct_matrix)
_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"^[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$"), "-+.0123456789"
)


def _check_size(text: str) -> None:
    """Refuse YAML that is too deep or large before building it. An alias counts as its target."""
    sizes: dict[str, int] = {}
    opened: list[tuple[str | None, int]] = []
    count = 0
    for event in yaml.parse(text, _Loader):
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, count))
            sizes[event.anchor or ""] = MAX_VALUES  # An alias inside its own anchor is infinite.
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, start = opened.pop()
            sizes[anchor or ""] = count - start
        count += sizes.get(event.anchor or "", 1) if isinstance(event, yaml.AliasEvent) else 1
        if len(opened) > MAX_DEPTH or count > MAX_VALUES:
            raise ValueError(f"it nests deeper than {MAX_DEPTH} or has over {MAX_VALUES} values")


def _load(text: str, tab: int = 2) -> Any:
    """Parse YAML. It forbids tabs, so they are expanded to the first width that parses."""
    try:
        _check_size(text.expandtabs(tab))
        return yaml.load(text.expandtabs(tab), _Loader)
    except yaml.MarkedYAMLError:
        if "\t" not in text or tab == 8:
            raise
        return _load(text, 2 * tab)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(content := dict(pairs)) < len(pairs):
        raise ValueError("a key appears twice")
    return content


def _as_result(text: str) -> Any:
    """Parse a result as JSON, which is quick at any size. Return None for any other document."""
    try:
        content = json.loads(text, object_pairs_hook=_without_repeats)
    except (ValueError, RecursionError):  # Read as YAML, it gets a message with a line number.
        return None
    return content if isinstance(content, dict) and "format_version" in content else None


def read_document(path: Path) -> "Section":
    text = read_text(path, MAX_RESULT_BYTES if path.suffix.lower() == ".json" else MAX_BYTES)
    if content := _as_result(text):
        return Section(str(path), content)
    if len(text) > MAX_BYTES:
        raise InputError(
            f"{path}: is not a whole result, and is larger than the limit of {MAX_BYTES // 1024} "
            "kB for other files. Check that it is the right one, and was not cut off."
        )
    text = re.sub(r"(?m)^(%YAML[: ]|```|[ \t]*//).*$", "", text)  # OpenCV's JSON has comments.
    if text.lstrip().startswith("<"):
        try:
            return Section(str(path), parse_xml(text.lstrip()))
        except InputError:
            raise
        except ValueError as error:
            raise InputError(f"{path}: is not OpenCV's XML: {error}. Correct it.") from None
    if re.match(r"\s*header:", text):  # `topic echo` ends each message with this line.
        text = re.split(r"(?m)^---\s*$", text)[0]
    try:
        content = _load(text)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{path}{line}: is not valid YAML: {error.problem}. Correct it.") from None
    except (yaml.YAMLError, ValueError) as error:
        raise InputError(f"{path}: cannot be read as YAML: {error}. Check the file.") from None
    return Section(str(path), content)


class Section:
    """One mapping within a document. Its errors name the file and the keys that lead to it."""

    def __init__(self, place: str, content: Any) -> None:
        if not isinstance(content, dict):
            raise InputError(f"{place}: must hold `key: value` lines. See docs/files.md.")
        self.place = place
        self.content: dict[str, Any] = {str(key).strip(): value for key, value in content.items()}

    def __contains__(self, key: str) -> bool:
        return self.content.get(key) is not None

    def error(self, message: str) -> InputError:
        return InputError(f"{self.place}: {message}.")

    @contextmanager
    def checking(self) -> Iterator[None]:
        """Turn a ValueError within the block into an InputError that names this section."""
        try:
            yield
        except ValueError as error:
            raise (error if str(error).startswith(self.place) else self.error(str(error))) from None

    def _get(self, key: str) -> Any:
        if key not in self:
            near = difflib.get_close_matches(key, self.content.keys() - {key}, 1, 0.85)
            fix = f"Is {near[0]} a misspelling of it? If not, add it" if near else "Add it"
            raise self.error(f"{key} is missing. {fix}, as in docs/files.md")
        return self.content[key]

    def section(self, key: str) -> "Section":
        return Section(f"{self.place}: {key}", self._get(key))

    def sections(self, key: str) -> list["Section"]:
        entries = self._get(key)
        if not isinstance(entries, list) or not entries:
            raise self.error(f"{key} must be a list with an entry for each sensor")
        return [Section(f"{self.place}: {key}[{i}]", entry) for i, entry in enumerate(entries)]

    def text(self, key: str, default: str | None = None) -> str:
        value = default if default is not None and key not in self else self._get(key)
        if not isinstance(value, str):
            raise self.error(f"{key} must be text, not {value!r:.60}")
        return value.strip()

    def switch(self, key: str) -> bool:
        """Read a boolean, which is False if the key is missing."""
        word = str(self.content.get(key, False)).strip().lower()
        if word not in ("true", "false", "1", "0"):
            raise self.error(f"{key} must be true or false")
        return word in ("true", "1")

    def _number(self, key: str, value: Any) -> float:
        try:
            number = math.nan if isinstance(value, bool) else float(value)
        except (TypeError, ValueError, OverflowError):
            number = math.nan
        if not math.isfinite(number):
            raise self.error(f"{key} has {value!r:.60}; write a number, with a decimal point")
        return number

    def number(self, key: str) -> float:
        return self._number(key, self._get(key))

    def integer(self, key: str) -> int:
        if not self.number(key).is_integer():
            raise self.error(f"{key} is {self.number(key):g}, but must be a whole number")
        return int(self.number(key))

    def numbers(self, key: str, count: int | None = None) -> tuple[float, ...]:
        values = self._get(key)
        if not isinstance(values, list) or count not in (None, len(values)):
            raise self.error(f"{key} must be a list of {count or 'plain'} numbers, in brackets")
        return tuple(self._number(key, value) for value in values)

    def entries(self, key: str, count: int | None = None) -> tuple[float, ...]:
        """Read a matrix's numbers row by row, from a list of rows, a flat list or a `data` key."""
        values = self._get(key)
        if isinstance(values, dict):
            return self.section(key).entries("data", count)
        if isinstance(values, list) and all(isinstance(row, list) for row in values):
            values = [value for row in values for value in row]
        return Section(self.place, {key: values}).numbers(key, count)

    def matrix(self, key: str, size: int = 4) -> Floats:
        """Read a square matrix, in any form that `entries` accepts."""
        rows = self._get(key)
        if not isinstance(rows, dict):
            rows = rows if isinstance(rows, list) else []
            lengths = [len(row) if isinstance(row, list) else 0 for row in rows]
            if lengths not in ([size] * size, [0] * size**2):
                raise self.error(f"{key} must have {size} rows of {size} numbers")
        return np.reshape(self.entries(key, size**2), (size, size))

    def note_unread(self, known: Collection[str], all_: bool = False, path: str = "") -> None:
        """Warn of each likely misspelling of a `known` key or, with `all_`, of each unknown key."""
        spellings = {key.lower(): key for key in known}
        for key in (key for key in self.content if key not in known):
            near = difflib.get_close_matches(key.lower(), spellings, 1, _NEAR_MISS)
            if near or all_:
                hint = f" Is it a misspelling of {spellings[near[0]]}?" if near else ""
                log.warning("%s: %s%s is not read.%s", self.place, path, key, hint)

    def without(self, *keys: str) -> dict[str, Any]:
        return {key: value for key, value in self.content.items() if key not in keys}


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_dict(self, data: Any) -> Any:
        return self.represent_mapping("tag:yaml.org,2002:map", data, flow_style=False)


_Dumper.add_representer(dict, _Dumper.represent_dict)


def format_document(content: Mapping[str, Any]) -> str:
    """Format YAML in Kalibr's style: sorted keys, and a matrix as a list of inline rows."""
    return yaml.dump(dict(content), Dumper=_Dumper, default_flow_style=None, width=10_000)
