name: tdl_c
delay_spread: null  # seconds; required
