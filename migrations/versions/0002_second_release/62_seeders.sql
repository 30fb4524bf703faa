-- How each linkage was seeded.

ALTER TABLE hypotheses ADD COLUMN seeder text;
ALTER TABLE linkages ADD COLUMN n_tracklet_nights integer, ADD COLUMN seeded_by text;

COMMENT ON COLUMN hypotheses.seeder IS
    'What was searched under it: tracklets, detections, trails, or tracklets as in the paper. NULL '
    'for the reference hypothesis.';
COMMENT ON COLUMN clusters.n_tracklet_nights IS
    'Nights on which some station measured it at least twice, or as a trail.';
COMMENT ON COLUMN linkages.n_tracklet_nights IS
    'Nights on which some station measured it at least twice, or as a trail.';
COMMENT ON COLUMN linkages.seeded_by IS
    'What it first grew from: tracklets, detections (lone ones), trails, or paper.';

UPDATE hypotheses SET seeder = CASE population WHEN 'paper' THEN 'paper' ELSE 'tracklets' END
WHERE hypothesis_id > 0;

UPDATE linkages l
SET n_tracklet_nights = c.n_tracklet_nights,
    seeded_by = coalesce((
        SELECT h.seeder FROM linkage_history e JOIN clusters first USING (cluster_id)
        JOIN hypotheses h ON (h.run_id, h.hypothesis_id) = (first.run_id, first.hypothesis_id)
        WHERE e.linkage_id = l.linkage_id AND e.event IN ('created', 'split')), 'tracklets')
FROM clusters c WHERE c.cluster_id = l.cluster_id;
