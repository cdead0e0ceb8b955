"""`python -m gtcalib`, the same as `gtcalib`."""

from .cli.main import run

if __name__ == "__main__":
    run()
