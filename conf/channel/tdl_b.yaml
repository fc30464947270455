name: tdl_b
delay_spread: null  # seconds; required
