"""Checking and repairing timestamps and IMU samples, before any slow work is done."""
