"""Loading known orbits, and matching tracklets and linkages to them.

Start at `load.py` and `match.py`. `identify.py` is for the orbits that are too poor to match.
"""
