name: ped_a
rays: 1  # in each fading tap
