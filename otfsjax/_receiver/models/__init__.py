"""y = H x + noise for one user, with H as a matrix, a band, a diagonal or an operator."""
