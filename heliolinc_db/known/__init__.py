"""Where known bodies are, and which of them a detection, a tracklet or a linkage is.

`spans.py` turns orbits into polynomials, `search.py` finds what each passes near, `attribution.py`
weighs those, and `naming.py` judges a whole linkage. `lost.py` pairs the orbits that are too poor
for that with other bodies, and `identification.py` fits each pair. Start at `orbits.py`.
"""
