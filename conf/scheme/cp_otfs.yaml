# Written by docs/sync.py
name: cp_otfs
cp: null  # each slot's prefix (s); if null, 144/2048 of a slot
