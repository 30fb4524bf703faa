"""Bytes and lines: folders, archives, compression, encodings, and safe output.

Start at `inputs.py`.
"""
