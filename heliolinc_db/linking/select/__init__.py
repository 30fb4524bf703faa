"""Which clusters become linkages: the tests, conflicts, merges and lasting ids.

Start at `linkage_set.py`; `validation.py` has the tests.
"""
