"""Measuring the linker against known identities, or with injected objects.

Start at `score.py`. Only this folder reads labels.
"""
