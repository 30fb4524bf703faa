"""Catalogues of orbits.

Start at `reading.py`. Every reader yields the entries of `entries.py`.
"""
