"""What a turbo round adds to a receiver. ``_link/rounds.py`` puts the parts together."""
