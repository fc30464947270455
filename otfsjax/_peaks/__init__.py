"""What users send, as their amplifiers see it: its peaks, and its spectrum."""
