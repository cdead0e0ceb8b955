"""Exporters for odometry programs. Each has `files(rig)`, which returns the texts by file name."""
