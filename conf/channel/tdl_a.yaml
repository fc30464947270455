name: tdl_a
delay_spread: null  # seconds; required
