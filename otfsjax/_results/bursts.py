"""The worst burst of errors, for which the bound and the interval of an error rate allow."""

# Each rate in a frame whose bits are all guessed. One such frame of one user is a burst.
RATE_WHEN_GUESSING = {"ber": 0.5, "ser": 1.0, "bler": 1.0, "residual_bler": 1.0, "decoded_ber": 0.5}
