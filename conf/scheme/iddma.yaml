# Written by docs/sync.py
name: iddma
g1: null  # the factor of Q that divides M; if null, from the most nearly square pair
g2: null  # the factor of Q that divides N; if null, from the most nearly square pair
