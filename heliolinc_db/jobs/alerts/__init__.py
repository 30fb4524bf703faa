"""Alerts: what a person should see now. Start at `raising.py`."""
