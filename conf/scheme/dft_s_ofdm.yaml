# Written by docs/sync.py
name: dft_s_ofdm
cp: null  # each slot's prefix (s); if null, 144/2048 of a slot
shaping: 0.0  # a, in the window 1 - 2a cos(2 pi (k + 1/2) / m) on a user's m subcarriers; 0.28 is usual
extension: 0.0  # the share of those subcarriers that repeat the spectrum's other edge; 0.25 is usual
