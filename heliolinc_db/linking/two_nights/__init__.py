"""Two-night candidates: pairs of tracklets that are probably one object, and wait for a third.

`pairs.py` settles which pairs stand, and `ranging.py` samples the orbits that fit each.
"""
