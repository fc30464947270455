"""Every setting, declared once, in groups. No module here imports JAX."""
