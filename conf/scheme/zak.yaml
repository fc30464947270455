# Written by docs/sync.py
name: zak
g1: null  # the factor of Q that divides M; if null, from the most nearly square pair
g2: null  # the factor of Q that divides N; if null, from the most nearly square pair
filter: sinc  # Zak-OTFS's filter: sinc, rrc, gaussian, gaussian_sinc
rolloff: null  # for filter=rrc: the share by which the frame grows in time and in band, at most 1; if null, 0.25 for rrc
