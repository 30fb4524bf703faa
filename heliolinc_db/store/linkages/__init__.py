"""Linkages: publishing them, and reading them for exports, reports and predictions.

Start at `publishing.py`.
"""
