"""Cameras, IMUs and boards as frozen values, and the files that describe them."""
