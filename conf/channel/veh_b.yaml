name: veh_b
rays: 1  # in each fading tap
