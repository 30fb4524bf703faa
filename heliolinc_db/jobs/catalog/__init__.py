"""Loading known orbits, and matching tracklets and linkages to them.

Start at `load.py` and `match.py`.
"""
