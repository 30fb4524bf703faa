"""The Minor Planet Center's own formats: 80 columns, designations, stations, identifications.

Start at `obs80.py`.
"""
