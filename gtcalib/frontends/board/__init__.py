"""The frontend for cameras that observe a calibration board."""
