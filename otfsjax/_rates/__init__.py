"""From paths to spectral efficiency: the solvers and the receivers."""
