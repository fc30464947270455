"""Error rates and throughput with one 5G NR transport block for each user and frame."""
