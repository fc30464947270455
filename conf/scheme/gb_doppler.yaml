name: gb_doppler
G: best  # Doppler bins
taper: null
