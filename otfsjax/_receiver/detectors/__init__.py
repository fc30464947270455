"""The detectors. Each is a function ``detect(y, model, constellation, prior)``."""
