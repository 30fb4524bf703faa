"""What every query needs: a connection, binary COPY, partitions and statistics.

Start at `connection.py` and `copy.py`.
"""
