"""Power control and soft guards."""
