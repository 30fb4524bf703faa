"""Synthetic bodies and surveys, and scoring against their truth.

Start at `survey.py`.
"""
