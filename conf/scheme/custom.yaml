name: custom
file: null  # a CSV file of N rows of M labels
owner: null  # or the rows themselves
domain: null  # tf or dd
