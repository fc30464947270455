name: ntn_tdl_a
delay_spread: null  # seconds; required
