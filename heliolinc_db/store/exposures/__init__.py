"""Exposures, and the bodies that appear in them. Start at loading.py."""
