"""Readers of the CSV files that users bring."""
