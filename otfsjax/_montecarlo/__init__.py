"""Means over channel draws: batches, estimators, stopping and devices."""
