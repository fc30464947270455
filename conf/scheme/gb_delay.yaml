# Written by docs/sync.py
name: gb_delay
G: best  # the guard size, or best (bins)
taper: null  # the relative power of each bin of a band; if null, flat
