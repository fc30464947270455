name: ntn_tdl_c
delay_spread: null  # seconds; required
