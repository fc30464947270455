name: itfma
g3: null  # divides M; from Q if unset
g4: null  # divides N
