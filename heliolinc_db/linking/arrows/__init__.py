"""Arrows: tracklets carried to a common time under a hypothesis of distance and radial velocity.

Start at `transform.py`.
"""
