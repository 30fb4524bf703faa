"""The HTML report: one page with no outside files.

Start at `page.py`.
"""
