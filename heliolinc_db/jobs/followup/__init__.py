"""What an observer needs: hazards, ephemerides, and the targets of a night.

Start at `targets.py`.
"""
