"""Exposures: load.py stores them, and appearances.py finds the bodies in them."""
