name: eva
rays: 1  # in each fading tap
