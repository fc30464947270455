"""The mean spectral efficiency."""
