"""Physical constants, in au, days and radians."""

import math

import numpy as np

AU_KM = 149_597_870.7  # IAU 2012 Resolution B2
DAY_SECONDS = 86_400.0
KM_PER_S = DAY_SECONDS / AU_KM  # in au a day
LIGHT_AU_PER_DAY = 299_792.458 * DAY_SECONDS / AU_KM
GM_SUN = 2.9591220828411956e-4  # au^3/day^2, DE440
# Earth, Moon, Mercury, Venus, then the systems of Mars to Neptune. Sun/body mass ratios of DE440.
GM_BODIES = GM_SUN / np.array(
    [332946.0487, 27068702.95, 6023657.94, 408523.719, 3098703.55, 1047.348631, 3497.9018,
     22902.951, 19412.260]
)  # fmt: skip
EARTH_RADIUS_KM = 6378.137  # WGS 84; the unit of the MPC's parallax constants
EARTH_RADIUS_AU = EARTH_RADIUS_KM / AU_KM
EARTH_FLATTENING = 1 / 298.257223563  # WGS 84
EARTH_J2 = 1.0826359e-3  # IERS Conventions 2010, table 1.1
EARTH_SPIN_RAD_PER_DAY = 2 * math.pi * 1.00273781191135448  # IERS Conventions 2010, eq. 5.15
OBLIQUITY_RAD = math.radians(84381.448 / 3600)  # IAU 1976, as JPL and the MPC use for J2000
DEGREE = math.pi / 180
ARCSEC = DEGREE / 3600
MJD_ZERO_JD = 2_400_000.5
