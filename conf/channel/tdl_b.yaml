name: tdl_b
delay_spread: null  # seconds; required
rays: 1  # in each fading tap
