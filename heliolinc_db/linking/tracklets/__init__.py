"""One night's motion of one source.

Start at `forming.py`. `attributables.py` gives each tracklet a position and a rate.
"""
