name: veh_a
rays: 1  # in each fading tap
