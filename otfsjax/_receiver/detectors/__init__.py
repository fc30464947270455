"""The detectors. Each is a function ``detect(y, model, constellation)`` that returns `Detected`."""
