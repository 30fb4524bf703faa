ALTER TABLE orbits ADD COLUMN neo_probability double precision,
    ADD COLUMN unbound_probability double precision,
    ADD COLUMN impact_probability double precision;
ALTER TABLE two_night_candidates ADD COLUMN impact_probability double precision;

COMMENT ON COLUMN orbits.neo_probability IS
    'Probability that its perihelion is under 1.3 au, and that it orbits no planet. NULL from an '
    'upgrade until the next `link`.';
COMMENT ON COLUMN orbits.unbound_probability IS
    'Probability that it leaves the Sun at over 5 km/s, which is more than a planet''s pull or '
    'outgassing gives a comet.';
COMMENT ON COLUMN orbits.impact_probability IS
    'Probability that it is one object, and meets the ground within 30 days of its last '
    'observation. Under 0.001 it is not resolved. NULL from an upgrade until the next `link`.';
COMMENT ON COLUMN two_night_candidates.impact_probability IS
    'Probability that it is one object, and meets the ground within 30 days of its last '
    'observation. Under 0.001 it is not resolved. NULL from an upgrade until the next `link`.';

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

CREATE TABLE alerts (
    alert_id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    run_id integer NOT NULL REFERENCES runs,
    kind text NOT NULL CHECK (kind IN ('impact', 'close_pass', 'unbound', 'earth_satellite',
                                       'outburst', 'outgassing', 'pha', 'neo', 'withdrawal')),
    linkage_id bigint,
    tracklet_id bigint,
    message text NOT NULL,
    probability double precision CHECK (probability BETWEEN 0 AND 1),
    from_mjd_utc double precision,
    to_mjd_utc double precision,
    distance_km double precision,
    replaces_alert_id bigint UNIQUE REFERENCES alerts ON DELETE SET NULL,
    observation_ids bigint[],
    raised_at timestamptz NOT NULL DEFAULT now(),
    delivered_at timestamptz,
    CONSTRAINT alerts_of_one_body CHECK (num_nonnulls(linkage_id, tracklet_id) = 1)
);

COMMENT ON TABLE alerts IS
    'What a person should see now. `link` raises each once, and again only if it changes much or '
    'the body gets another id. The view current_alerts has those that still matter.';
COMMENT ON COLUMN alerts.alert_id IS 'Our number for the alert, rising with time.';
COMMENT ON COLUMN alerts.run_id IS 'The run that raised it.';
COMMENT ON COLUMN alerts.kind IS
    'impact, close_pass, unbound, earth_satellite, outburst, outgassing, pha, neo, or the '
    'withdrawal of an earlier alert.';
COMMENT ON COLUMN alerts.linkage_id IS
    'The linkage or the two-night candidate, as its id was then. NULL for a tracklet.';
COMMENT ON COLUMN alerts.tracklet_id IS 'Or the unlinked tracklet.';
COMMENT ON COLUMN alerts.message IS 'What was found, in words.';
COMMENT ON COLUMN alerts.probability IS
    'Probability of what it says. NULL for an outburst, outgassing or a withdrawal.';
COMMENT ON COLUMN alerts.from_mjd_utc IS
    'Start of the span of an impact, a pass or the onset of an outburst, MJD in UTC.';
COMMENT ON COLUMN alerts.to_mjd_utc IS 'End of that span, MJD in UTC.';
COMMENT ON COLUMN alerts.distance_km IS
    'Of a pass from the geocentre, or the radius of the place of an impact if that is narrow, km.';
COMMENT ON COLUMN alerts.replaces_alert_id IS 'The earlier alert that it updates or withdraws.';
COMMENT ON COLUMN alerts.observation_ids IS
    'The observations of the tracklet, which outlast its id. NULL for a linkage or a candidate.';
COMMENT ON COLUMN alerts.raised_at IS 'When it was raised.';
COMMENT ON COLUMN alerts.delivered_at IS
    'When the command of `nightly --on-alert` took it. NULL: the next such run delivers it.';

CREATE INDEX alerts_linkage ON alerts (linkage_id);

CREATE TABLE former_neos (linkage_id bigint PRIMARY KEY);

COMMENT ON TABLE former_neos IS
    'Private: the linkages that were NEOs before the database had alerts, and so are not new ones.';
COMMENT ON COLUMN former_neos.linkage_id IS 'The linkage.';

INSERT INTO former_neos SELECT linkage_id FROM orbits WHERE q_au < 1.3;
