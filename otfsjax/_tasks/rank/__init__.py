"""Schemes compared on the same draws."""
