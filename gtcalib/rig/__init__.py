"""Cameras, IMUs and boards as frozen values, and their YAML files."""
