"""From the observations of nights that have changed to their flags and tracklets.

Start at `form.py`.
"""
