"""From a first orbit to all of an object's observations: predict, gather, refit.

Start at `grow.py`.
"""
