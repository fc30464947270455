"""``solver=fast``: receivers that apply the channel by FFT, and build no matrix of it."""
