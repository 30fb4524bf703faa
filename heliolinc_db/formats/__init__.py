"""Readers and writers. They know nothing of the database.

Start at `reading.py`, which tells a file's format and picks its reader. Every reader yields the
columns of `batches.py`.
"""
