name: tdla30
rays: 1  # in each fading tap
