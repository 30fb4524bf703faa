"""Where every body is: the spans that SQL reads, and the bodies in many cones at once.

Start at `cover.py`, which keeps the stored spans, and `cones.py`.
"""
