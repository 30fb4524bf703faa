"""The method, on arrays. It knows nothing of files or the database.

    region -> tracklets -> arrows -> search -> extend -> odds -> select

Start at `pipeline.py`, which takes one work region through those folders. docs/method.md has the
equations.
"""
