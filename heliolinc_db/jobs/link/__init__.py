"""A run of the linker, as work units that any machine can do.

Start at `run.py`: `plan.py` cuts the run into units, `units.py` does one, and `publish.py` turns
their clusters into linkages.
"""
