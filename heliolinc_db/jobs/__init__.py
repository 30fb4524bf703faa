"""What the commands do: read from the database, compute, and write back.

A folder is a command's steps. Start at `ingest/run.py` and `link/run.py`; `nightly.py` does both.
"""
