"""Linking, once or every night."""
