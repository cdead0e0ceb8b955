"""Recordings with known truth. No arithmetic here is shared with the estimator."""
