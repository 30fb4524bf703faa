"""Measuring how well the linker does on a database's data."""
