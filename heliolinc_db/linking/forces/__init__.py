"""Linkages that gravity alone does not fit: comets, and asteroids that drift.

The search has six parameters. `suspects.py` picks the few linkages that may need more, and
`refitting.py` fits those and gathers for them.
"""
