"""The task papr: the peaks and the spectrum of what users send."""
