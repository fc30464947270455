name: tdl_d
delay_spread: null  # seconds; required
