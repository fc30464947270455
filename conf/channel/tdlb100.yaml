name: tdlb100
rays: 1  # in each fading tap
