"""Files, stations, observations and tracklets.

Start at `nights.py`, through which a change reaches the jobs, and `regions.py`, which they read by.
"""
