"""A run of the linker, as work units that any machine can do.

Start at `run.py`: `planning/` cuts the data into regions, `waves.py` orders the units, `units.py`
does one, and `publish.py` turns their clusters into linkages.
"""
