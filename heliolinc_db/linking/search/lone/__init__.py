"""The search among detections that made no tracklet, and among trails.

Start at `seeder.py`. Each free detection is tried as the middle of three: `neighbours.py` lists
those of earlier and later nights where likely orbits lead, and `triples.py` finds the two that
agree with it under the model of `motion.py`, and looks for a fourth before any orbit is fitted.
`agreement.py` has their odds.
"""
