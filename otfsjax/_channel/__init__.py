"""Power-delay profiles, and the paths drawn from them."""
