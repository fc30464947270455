# Written by docs/sync.py
name: otfs
