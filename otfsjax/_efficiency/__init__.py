"""Spectral efficiency as a measure on the engine."""
