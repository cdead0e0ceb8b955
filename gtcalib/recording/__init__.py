"""Bags, folders and arrays, as streams of images and IMU samples."""
