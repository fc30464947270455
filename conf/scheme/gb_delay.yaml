name: gb_delay
G: best  # delay bins
taper: null
