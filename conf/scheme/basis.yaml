# Written by docs/sync.py
name: basis
file: null  # for basis: .npz or .mat with patterns, (Q, N, M, d)
