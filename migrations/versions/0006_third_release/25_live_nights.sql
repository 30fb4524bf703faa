ALTER TABLE nights ADD COLUMN n_live bigint NOT NULL DEFAULT 0;

COMMENT ON COLUMN nights.n_live IS
    'Number of its observations that are in play or stationary, when tracklets were last formed.';

UPDATE nights SET n_live = n_observations;

UPDATE nights n SET n_live = n_observations - aside.count
FROM (SELECT station, night, count(*) FROM observations JOIN set_aside USING (observation_id)
      WHERE reason <> 'stationary' GROUP BY station, night) AS aside
WHERE (n.station, n.night) = (aside.station, aside.night);

CREATE TABLE flagged_nights (
    station text NOT NULL,
    night integer NOT NULL,
    revision bigint NOT NULL,
    earlier_revision bigint NOT NULL,
    last_tracklet_id bigint NOT NULL,
    PRIMARY KEY (station, night)
);

COMMENT ON TABLE flagged_nights IS
    'Private: nights whose latest change only set stationary sources aside. The next run need not '
    'search them again.';
COMMENT ON COLUMN flagged_nights.station IS 'The station.';
COMMENT ON COLUMN flagged_nights.night IS 'The night.';
COMMENT ON COLUMN flagged_nights.revision IS 'That change. The row lapses if the night has a later one.';
COMMENT ON COLUMN flagged_nights.earlier_revision IS 'The night''s last change of any other kind.';
COMMENT ON COLUMN flagged_nights.last_tracklet_id IS 'The last id that had been given before the flags.';
