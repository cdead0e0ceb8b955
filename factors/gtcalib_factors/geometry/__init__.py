"""Rotations, gravity and small dense algebra, for arrays and for kernels."""
