"""The Monte Carlo engine, which runs any measure."""
