"""The settings that all tasks share, and the draws that they give."""
