# Written by docs/sync.py
name: itfma
g3: null  # the factor of Q that divides M; if null, from the most nearly square pair
g4: null  # the factor of Q that divides N; if null, from the most nearly square pair
