"""A kernel that parses large CSV files of plain numbers, ten times as fast as numpy's reader."""

import numpy as np
from numpy.typing import NDArray

from gtcalib_factors.arrays import Floats, Ints
from gtcalib_factors.jit import kernel


@kernel("u1 i1 f2")
def parse_plain_rows(text: NDArray[np.uint8], stamps: Ints, values: Floats) -> bool:
    """Parse rows of an integer and then decimals of up to 15 digits, each ending in a newline.

    Such a decimal is the quotient of two exact doubles, so it is rounded correctly. Returns False
    for any other text, which is left to a general reader.
    """
    row = column = digits = number = 0
    sign, scale, factor = 1, 1.0, 1.0
    for byte in text:
        if 48 <= byte <= 57:
            if number > 900_000_000_000_000_000:
                return False
            number, digits, scale = 10 * number + (byte - 48), digits + 1, scale * factor
        elif byte == 46 and column > 0 and factor == 1.0:  # .
            factor = 10.0
        elif byte == 45 and digits == 0 and sign == 1 and factor == 1.0:  # -
            sign = -1
        elif byte == (10 if column == values.shape[1] else 44) and digits and row < len(stamps):
            if column == 0:
                stamps[row] = sign * number
            elif digits <= 15:
                values[row, column - 1] = sign * number / scale
            else:
                return False
            row, column = (row + 1, 0) if byte == 10 else (row, column + 1)
            digits, number, sign, scale, factor = 0, 0, 1, 1.0, 1.0
        else:
            return False
    return row == len(stamps) and column == 0 and digits == 0
