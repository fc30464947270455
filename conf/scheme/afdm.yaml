# Written by docs/sync.py
name: afdm
slope: 3  # AFDM's chirp rate: 2k+1 suits Doppler shifts of up to k bins
c2: 0.0  # AFDM's second chirp rate
