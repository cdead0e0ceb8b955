"""Checks that turn a solution into findings. docs/troubleshooting.md lists their limits."""
