name: tdl_e
delay_spread: null  # seconds; required
