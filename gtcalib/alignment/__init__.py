"""Aligning a rough trajectory with the IMU: time offset, rotation, gravity and scale."""
