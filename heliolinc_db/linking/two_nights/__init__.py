"""Two-night candidates: pairs of tracklets that are probably one object, and wait for a third.

`pairs.py` settles which pairs stand. Their orbits are sampled by `orbits/ranging/`.
"""
