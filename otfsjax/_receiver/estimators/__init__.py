"""The channel estimators, and what they assume of the channel."""
