"""A work region: observations with their geometry, their local density, and an index.

Start at `observations.py` and `work_region.py`.
"""
