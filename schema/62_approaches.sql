-- Close approaches to the Earth.

CREATE TABLE close_approaches (
    linkage_id bigint NOT NULL REFERENCES orbits ON DELETE CASCADE,
    mjd_utc double precision NOT NULL,
    distance_au double precision NOT NULL,
    sigma_distance_au double precision,
    sigma_time_minutes double precision,
    speed_km_per_s double precision NOT NULL,
    is_impact boolean NOT NULL,
    solution_id bigint NOT NULL REFERENCES orbit_solutions,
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
COMMENT ON COLUMN close_approaches.solution_id IS 'The orbit solution that makes this pass.';

CREATE INDEX close_approaches_solution ON close_approaches (solution_id);
