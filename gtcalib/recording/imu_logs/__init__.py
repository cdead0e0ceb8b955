"""Readers for IMU samples that were logged apart from the images."""
