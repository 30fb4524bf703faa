"""Writing results to files.

`linkages.py` writes observations and orbits, and `identifications.py` what the MPC is sent.
"""
