# Written by docs/sync.py
name: custom
owner: null  # the map as a list of rows, in place of a file
domain: null  # the map's domain, tf or dd
file: null  # for custom: a table of N rows of M labels
