"""From files to stored observations.

Start at `run.py`. A file is parsed into a spool, and stored in one transaction by `storing.py`.
"""
