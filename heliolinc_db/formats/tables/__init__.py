"""Tables of any kind, in text or typed.

A reader makes `cells.py`; `columns.py` says which column is which, `rows.py` makes observations.
"""
