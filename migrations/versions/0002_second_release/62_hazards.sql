-- MOIDs and close approaches. The next `link` computes those of what is already stored.

ALTER TABLE orbits
    ADD COLUMN earth_moid_au double precision,
    ADD COLUMN approaches_from_mjd_utc double precision,
    ADD COLUMN approaches_to_mjd_utc double precision;

COMMENT ON COLUMN orbits.earth_moid_au IS
    'Least distance between this orbit and the Earth''s, both osculating at the epoch, au. NULL '
    'from an upgrade until the next `link`.';
COMMENT ON COLUMN orbits.approaches_from_mjd_utc IS
    'Start of the span that close_approaches covers for it, MJD in UTC. NULL unless q < 1.3 au.';
COMMENT ON COLUMN orbits.approaches_to_mjd_utc IS 'End of that span, MJD in UTC.';

CREATE INDEX orbits_without_moid ON orbits (linkage_id) WHERE earth_moid_au IS NULL;

COMMENT ON COLUMN mpc_orbits.earth_moid IS
    'Least distance from the Earth''s orbit, au: the source''s, or else computed at the epoch.';

CREATE INDEX mpc_orbits_without_moid ON mpc_orbits (id) WHERE earth_moid IS NULL;

CREATE TABLE close_approaches (
    linkage_id bigint NOT NULL REFERENCES orbits ON DELETE CASCADE,
    mjd_utc double precision NOT NULL,
    distance_au double precision NOT NULL,
    sigma_distance_au double precision,
    sigma_time_minutes double precision,
    speed_km_per_s double precision NOT NULL,
    is_impact boolean NOT NULL,
    PRIMARY KEY (linkage_id, mjd_utc)
);

COMMENT ON TABLE close_approaches IS
    'Each pass within 0.5 au of the Earth by a linkage with q < 1.3 au, in the span that `orbits` '
    'states: a year either side of its arc, or what `approaches --store` was given.';
COMMENT ON COLUMN close_approaches.linkage_id IS 'The linkage.';
COMMENT ON COLUMN close_approaches.mjd_utc IS 'Time of the least distance or impact, MJD in UTC.';
COMMENT ON COLUMN close_approaches.distance_au IS 'Distance from the geocentre then, au.';
COMMENT ON COLUMN close_approaches.sigma_distance_au IS
    'Linear one-sigma error of the distance, au. If it rivals the distance, the pass is in doubt.';
COMMENT ON COLUMN close_approaches.sigma_time_minutes IS
    'One-sigma error of the place along the track, over the speed, minutes.';
COMMENT ON COLUMN close_approaches.speed_km_per_s IS 'Speed relative to the geocentre then, km/s.';
COMMENT ON COLUMN close_approaches.is_impact IS
    'Whether the best-fit orbit meets the surface. It is no probability of impact.';
