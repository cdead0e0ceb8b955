"""Reads bags, folders, videos and arrays as streams of images and IMU samples."""
