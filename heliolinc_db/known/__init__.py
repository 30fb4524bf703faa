"""Which catalogue object a tracklet or a linkage is.

`sweep.py` finds the tracklets near each orbit, `attribution.py` weighs them, and `naming.py`
judges a whole linkage. Start at `orbits.py`.
"""
