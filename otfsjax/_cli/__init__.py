"""The command line: from Hydra configs to calls, and sweeps of them."""
