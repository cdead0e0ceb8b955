"""`python -m gtcalib.calibrate`, the same as `gtcalib calibrate`."""

import sys

from .cli.main import run

if __name__ == "__main__":
    run(["calibrate", *sys.argv[1:]])
