"""Where known bodies are, and which of them a detection, a tracklet or a linkage is.

`spans.py` turns orbits into polynomials, `search.py` finds what each passes near, `attribution.py`
weighs those, and `naming.py` judges a whole linkage. Start at `orbits.py`.
"""
