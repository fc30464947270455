"""From received symbols to bits: channel estimates, detectors and the demapper."""
