-- Bodies that may hit the Earth, or pass close to it.

CREATE TABLE earth_encounters (
    linkage_id bigint UNIQUE REFERENCES orbits ON DELETE CASCADE,
    candidate_id bigint UNIQUE REFERENCES two_night_samples ON DELETE CASCADE,
    tracklet_id bigint UNIQUE,
    real_probability double precision NOT NULL,
    pass_probability double precision NOT NULL,
    pass_mjd_utc double precision NOT NULL,
    pass_distance_km double precision NOT NULL,
    impact_probability double precision NOT NULL,
    impact_probability_100d double precision NOT NULL,
    impact_from_mjd_utc double precision,
    impact_to_mjd_utc double precision,
    impact_lat_deg double precision,
    impact_lon_deg double precision,
    impact_radius_km double precision,
    CONSTRAINT earth_encounters_of_one_body
        CHECK (num_nonnulls(linkage_id, candidate_id, tracklet_id) = 1)
);

COMMENT ON TABLE earth_encounters IS
    'Each linkage, open candidate and unlinked tracklet whose sampled orbits may come within the '
    'Moon''s distance of the Earth, in the 100 days after its last observation. The air is ignored.';
COMMENT ON COLUMN earth_encounters.linkage_id IS 'The linkage.';
COMMENT ON COLUMN earth_encounters.candidate_id IS 'Or the two-night candidate.';
COMMENT ON COLUMN earth_encounters.tracklet_id IS 'Or the tracklet.';
COMMENT ON COLUMN earth_encounters.real_probability IS
    'Probability that the observations are one object, measured as well as stated. It is a factor '
    'of the other probabilities here.';
COMMENT ON COLUMN earth_encounters.pass_probability IS
    'Probability that it comes within 384,400 km of the geocentre, or hits.';
COMMENT ON COLUMN earth_encounters.pass_mjd_utc IS 'Median time of those passes, MJD in UTC.';
COMMENT ON COLUMN earth_encounters.pass_distance_km IS 'Their median distance from the geocentre, km.';
COMMENT ON COLUMN earth_encounters.impact_probability IS
    'Probability that it meets the ground within 30 days of its last observation. Under 0.001 it '
    'is not resolved.';
COMMENT ON COLUMN earth_encounters.impact_probability_100d IS 'The same within 100 days.';
COMMENT ON COLUMN earth_encounters.impact_from_mjd_utc IS
    'Start of the span that holds 98% of the impacts within 100 days, MJD in UTC. NULL if no '
    'sampled orbit hits.';
COMMENT ON COLUMN earth_encounters.impact_to_mjd_utc IS 'End of the span of impacts, MJD in UTC.';
COMMENT ON COLUMN earth_encounters.impact_lat_deg IS
    'Geodetic latitude of the middle of the impacts, degrees. NULL unless 98% of them are within '
    '2,000 km of it.';
COMMENT ON COLUMN earth_encounters.impact_lon_deg IS 'East longitude of that place, degrees.';
COMMENT ON COLUMN earth_encounters.impact_radius_km IS
    'The distance from that place that holds 98% of the impacts, km.';
