"""The command line: arguments in, text out.

Start at `main.py`. A module in `commands/` registers itself, and imports its job late so that
`--help` is quick.
"""
