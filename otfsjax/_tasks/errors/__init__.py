"""Error rates of real symbols."""
