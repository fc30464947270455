name: epa
rays: 1  # in each fading tap
