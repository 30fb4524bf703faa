"""The odds that a set of observations is one object, against unrelated sources.

Start at `evidence.py`.
"""
