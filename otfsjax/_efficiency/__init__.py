"""The spectral efficiency of one draw, and the controls that follow it."""
