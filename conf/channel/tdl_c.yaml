name: tdl_c
delay_spread: null  # seconds; required
rays: 1  # in each fading tap
