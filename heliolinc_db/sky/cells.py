"""Cells of half a degree in RA and declination, by which a night's observations are filed.

Unlike pixels, those of one zone of declination are numbered in a row, so a box is a few ranges.
"""

CELLS_PER_DEGREE = 2
COLUMNS = 360 * CELLS_PER_DEGREE
ZONES = 180 * CELLS_PER_DEGREE + 1  # The last holds only the north pole.
CELL_COUNT = ZONES * COLUMNS
