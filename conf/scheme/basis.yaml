name: basis
file: null  # .npz or .mat, with an array "patterns" of (Q, N, M, d)
