"""Refusals, declared settings, the grid, and files that appear whole."""

import time

IMPORTED_AT = time.time()  # the package imports this first
