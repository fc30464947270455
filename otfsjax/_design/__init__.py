"""Ranking and optimisation."""
