name: file
file: null  # a CSV file with a delay column and a power column
delay_spread: null  # seconds; for a column of normalised delays
rays: 1  # in each fading tap
