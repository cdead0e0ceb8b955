"""Print how far a camchain is from a simulation's truth."""

import sys
from pathlib import Path

from .common import difference, read_mountings

if __name__ == "__main__":
    result, truth = (read_mountings(Path(argument)) for argument in sys.argv[1:])
    print("\nError against the truth")
    for index, pair in enumerate(zip(result, truth, strict=True)):
        print("  cam{}: {:.4f} deg, {:.3f} mm, {:.4f} ms".format(index, *difference(*pair)))
