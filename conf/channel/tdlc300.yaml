name: tdlc300
rays: 1  # in each fading tap
