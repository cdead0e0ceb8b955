"""Reads and writes folders in the layout of the EuRoC dataset."""
