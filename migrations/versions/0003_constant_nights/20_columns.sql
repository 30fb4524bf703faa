-- Indexes by which a night reads little, and the stations of each linkage.

DROP INDEX observations_night;
CREATE INDEX observations_cell ON observations
    (night, ((floor((dec_deg + 90) * 2) * 720 + floor(ra_deg * 2))::integer));
CREATE INDEX clusters_rejected ON clusters (run_id) WHERE reason IS NOT NULL;

ALTER TABLE work_units ADD COLUMN along_tracks boolean NOT NULL DEFAULT false;
ALTER TABLE work_units ADD COLUMN pixels integer[], ADD COLUMN margin integer[];
ALTER TABLE nights ADD COLUMN n_tracklets bigint NOT NULL DEFAULT 0;
ALTER TABLE clusters ADD COLUMN station_codes text;
ALTER TABLE linkages ADD COLUMN stations text[];

COMMENT ON COLUMN work_units.along_tracks IS
    'Whether it read only the observations along the tracks of the orbits that it carried.';
COMMENT ON COLUMN work_units.tile IS 'The first nested pixel of that part, at that order.';
COMMENT ON COLUMN work_units.margin IS 'The pixels around that part that it reads too.';
COMMENT ON COLUMN work_units.pixels IS 'All pixels of that part. NULL if it is one, or the whole sky.';
COMMENT ON COLUMN nights.n_tracklets IS 'Number of its tracklets, as they were last formed.';
COMMENT ON COLUMN clusters.station_codes IS
    'Its observatories, with commas between. NULL if the first release stored it.';
COMMENT ON COLUMN linkages.stations IS 'Codes of the observatories that saw it.';

UPDATE nights n SET n_tracklets = t.count
FROM (SELECT station, night, count(*) FROM tracklets GROUP BY station, night) AS t
WHERE (t.station, t.night) = (n.station, n.night);

UPDATE linkages l SET stations = seen.stations
FROM (SELECT cluster_id, array_agg(DISTINCT station) AS stations
      FROM linkages JOIN cluster_members USING (cluster_id)
      JOIN observations USING (observation_id, lunation)
      WHERE NOT outlier GROUP BY cluster_id) AS seen
WHERE seen.cluster_id = l.cluster_id;
