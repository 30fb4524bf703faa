"""Measuring each station's errors from the data themselves.

Start at `pilot.py`, which links the sample that `sample.py` chooses. `estimate.py` turns its
residuals into the model of region/errors.py.
"""
