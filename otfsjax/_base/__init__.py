"""Refusals, declared settings, the grid, and files that appear whole."""
