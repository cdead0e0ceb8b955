"""Writing YAML for cv::FileStorage, which needs a header, and list items indented under a key."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gtcalib_factors.arrays import Floats


@dataclass(frozen=True, eq=False)
class Matrix:
    """An array to write as an `!!opencv-matrix`. A plain array is written as a list of rows."""

    values: Floats
    type_code: str = "d"


def _inline(value: Any) -> str:
    if isinstance(value, list | tuple | np.ndarray):
        return f"[{', '.join(map(_inline, value))}]"
    if isinstance(value, float):  # Without a decimal point, OpenCV would read an integer.
        mantissa, e, exponent = repr(float(value)).partition("e")
        return f"{mantissa if '.' in mantissa else mantissa + '.0'}{e}{exponent}"
    return json.dumps(value, ensure_ascii=False)


def _lines(content: Mapping[str, Any]) -> Iterator[str]:
    for key, value in content.items():
        tag = ""
        if isinstance(value, Matrix):
            rows, cols = value.values.shape
            tag = " !!opencv-matrix"
            value = {
                "rows": rows,
                "cols": cols,
                "dt": value.type_code,
                "data": value.values.ravel(),
            }
        if isinstance(value, Mapping):
            yield from (f"{key}:{tag}", *(f"  {line}" for line in _lines(value)))
        elif np.ndim(value) == 2:
            yield from (f"{key}:", *(f"  - {_inline(row)}" for row in value))
        else:
            yield f"{key}: {_inline(value)}"


def opencv_yaml(content: Mapping[str, Any]) -> str:
    return "\n".join(["%YAML:1.0", *_lines(content), ""])
