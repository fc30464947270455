"""Linear algebra with no word of radio. With the engine, it holds all that works around XLA."""
