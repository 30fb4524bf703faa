"""The only code that speaks SQL.

`core/` has connections, COPY and partitions, and `server/` the server's life and upkeep. The other
folders hold the queries, grouped as schema/ is. Start at `server/database.py`.
"""
