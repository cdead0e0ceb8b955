"""Checks, which give findings and a verdict. docs/troubleshooting.md has their limits."""
