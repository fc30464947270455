"""From symbols to received symbols."""
