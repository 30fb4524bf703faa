"""Writing results to files. Start at `run.py`, which chooses by the format.

`linkages.py` writes observations and orbits. What the MPC is sent enters the ledger:
`observations.py` writes its ADES, and `identifications.py` the links that `links.py`
chooses and `trimming.py` may cut.
"""
