"""Orbital motion and orbit fitting.

A state is always heliocentric, ICRF (equatorial J2000), in au and au/day, at an MJD in TDB.
Other conventions are converted at the edges. Start at `nbody.py` and `fit.py`.
"""
