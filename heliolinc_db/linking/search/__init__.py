"""Seeders: each looks among a region's free observations, and yields first orbits.

Start at `seeder.py`. `arrow_pairs.py` is the default search, and `paper/` that of Holman et al.
"""
