"""Time scales, stations, planets, lunations, pixels and magnitudes.

It depends on nothing else here. Start at `observers.py`, which uses most of it.
"""
