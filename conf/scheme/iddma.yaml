name: iddma
g1: null  # divides M; from Q if unset
g2: null  # divides N
