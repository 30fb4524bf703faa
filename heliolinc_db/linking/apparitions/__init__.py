"""Linking tracklets that are months or years apart, with no three nights close together.

Start at search.py. All of it moves bodies under the Sun alone, and only proposes: the full fit and
its odds decide.
"""
