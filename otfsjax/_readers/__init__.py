"""Readers of the files that users bring: tables, maps, arrays and YAML."""
