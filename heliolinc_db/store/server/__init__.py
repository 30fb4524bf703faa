"""Finding, starting, upgrading, backing up and pruning a database.

Start at `location.py` and `embedded.py`.
"""
