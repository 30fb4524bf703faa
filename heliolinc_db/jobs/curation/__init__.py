"""Analysts' edits of linkages.

Start at `edit.py`, which makes an edit. `keep.py` stops later runs from undoing one, and
`compare.py` helps to decide on one.
"""
