"""One frame from bits to bits: its settings, the choice of its receiver, and its two halves."""
