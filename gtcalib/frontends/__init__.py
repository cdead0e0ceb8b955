"""Frontends turn a sensor's raw data into measurements and a rough trajectory."""
