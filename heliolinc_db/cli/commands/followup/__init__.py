"""Orbits, and where and when to observe."""
