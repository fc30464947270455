name: paths
file: null  # .npz, .mat or a table with one row for each path
