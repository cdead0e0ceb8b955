"""From corners and IMU samples to a calibration."""
