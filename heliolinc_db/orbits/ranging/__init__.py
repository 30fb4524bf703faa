"""Weighted samples of all the orbits that fit some observations, however few.

Start at `sampling.py`. `estimate.py` turns the samples into sigmas, and `fates.py` into impacts.
"""
