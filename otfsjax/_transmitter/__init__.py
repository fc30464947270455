"""From bits to symbols: QAM, pilots and powers."""
