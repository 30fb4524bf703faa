-- Orbits that meet the Earth.

ALTER TABLE orbits ADD COLUMN impact_mjd_utc double precision;

COMMENT ON COLUMN orbits.epoch_mjd_tdb IS
    'Epoch, MJD in TDB. It is moved out of an encounter with the Earth, to 0.03 au from it.';
COMMENT ON COLUMN orbits.impact_mjd_utc IS
    'When this orbit meets the Earth''s surface, MJD in UTC. NULL if it does not within 100 days '
    'of the last observation. It is of the best fit alone, and is no probability of impact.';
