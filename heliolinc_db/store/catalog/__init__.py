"""Known orbits, and what is attributed to them.

Start at `orbits.py`.
"""
