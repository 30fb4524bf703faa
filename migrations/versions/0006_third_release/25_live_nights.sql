ALTER TABLE nights ADD COLUMN n_live bigint NOT NULL DEFAULT 0;

COMMENT ON COLUMN nights.n_live IS
    'Number of its observations that are in play or stationary, when tracklets were last formed.';

UPDATE nights SET n_live = n_observations;

UPDATE nights n SET n_live = n_observations - aside.count
FROM (SELECT station, night, count(*) FROM observations JOIN set_aside USING (observation_id)
      WHERE reason <> 'stationary' GROUP BY station, night) AS aside
WHERE (n.station, n.night) = (aside.station, aside.night);
