"""Error rates of real symbols, as a measure on the engine."""
