name: ntn_tdl_b
delay_spread: null  # seconds; required
