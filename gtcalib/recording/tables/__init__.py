"""Reads CSV files of timestamped values."""
