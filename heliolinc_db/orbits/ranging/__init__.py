"""Weighted samples of all the orbits that fit some observations, however few.

Start at `sampling.py`. `summary.py` turns the samples into sigmas and probabilities.
"""
