"""From received symbols to soft symbols: channel estimators, linear models and detectors."""
