"""Schur complements, which eliminate the chain of states from the normal equations."""
