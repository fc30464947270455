name: etu
rays: 1  # in each fading tap
