"""Runs, their work units and the clusters that they make.

Start at `units.py`.
"""
