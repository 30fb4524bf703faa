"""The full determination of one object's orbit, as `fit` does it. Start at `determine.py`."""
