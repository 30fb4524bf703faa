"""A user's own SQL, as text or as an astropy Table, and the database's status.

Start at `text.py`.
"""
