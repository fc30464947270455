# Written by docs/sync.py
name: dft_s_ofdm
cp: null  # each slot's prefix (s); if null, 144/2048 of a slot
