name: ped_b
rays: 1  # in each fading tap
