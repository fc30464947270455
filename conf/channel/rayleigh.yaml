name: rayleigh
rays: 1  # in each fading tap
