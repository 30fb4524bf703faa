"""The tables of `evaluate`, `tune` and `simulate`.

Start at `scores.py`.
"""
