"""The amplifier of ``power_limit=amplifier``, and how hard each user may drive it."""
