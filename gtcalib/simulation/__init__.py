"""Simulating recordings with known ground truth. None of the maths is shared with the estimator."""
