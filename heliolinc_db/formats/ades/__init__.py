"""The IAU's ADES: reading its XML, and writing submissions.

Its PSV is read as any table is, by `tables/delimited.py`. Start at `writer.py`.
"""
