"""The files that a calibration is saved as."""
