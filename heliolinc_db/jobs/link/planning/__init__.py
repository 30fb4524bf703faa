"""Deciding what each work unit reads: its nights, its tile of the sky, and the stored orbits."""
