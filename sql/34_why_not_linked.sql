CREATE OR REPLACE FUNCTION counted(n bigint, noun text) RETURNS text IMMUTABLE PARALLEL SAFE
RETURN n::text || ' ' || noun || CASE n WHEN 1 THEN '' ELSE 's' END;

COMMENT ON FUNCTION counted IS 'Private: a number and its noun, as 1 night or 2 nights.';

CREATE OR REPLACE FUNCTION significant(value double precision) RETURNS text IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN abs(value) > 0 AND abs(value) < 'Infinity'
            THEN trim_scale(round(value::numeric, 2 - floor(log(abs(value)))::integer))::text
            ELSE value::text END;

COMMENT ON FUNCTION significant IS 'Private: a number to three digits, with no exponent.';

CREATE OR REPLACE FUNCTION explain_observations(ids bigint[])
RETURNS TABLE (verdict text, linkage_id bigint, cluster_id bigint, explanation text) STABLE
BEGIN ATOMIC
    WITH held AS (
        SELECT m.cluster_id, count(*) FILTER (WHERE NOT m.outlier) AS n_fitted
        FROM cluster_members m WHERE m.observation_id = ANY (ids) GROUP BY m.cluster_id
    ), its_nights AS (
        SELECT n.* FROM nights n WHERE (n.station, n.night) IN (
            SELECT o.station, o.night FROM observations o WHERE o.observation_id = ANY (ids))
    ), findings (rank, verdict, linkage_id, cluster_id, explanation) AS (
        SELECT 1, CASE h.n_fitted WHEN cardinality(ids) THEN 'linked' WHEN 0 THEN 'outlier'
                                  ELSE 'partly linked' END, l.linkage_id, l.cluster_id,
               CASE h.n_fitted
                   WHEN cardinality(ids) THEN format('it is in linkage %s', l.linkage_id)
                   WHEN 0 THEN format('it is an outlier of linkage %s', l.linkage_id)
                   ELSE format('linkage %s fits %s of its %s observations',
                               l.linkage_id, h.n_fitted, cardinality(ids)) END
        FROM held h JOIN linkages l USING (cluster_id)
        UNION ALL
        SELECT DISTINCT 2, 'set aside', NULL::bigint, NULL::bigint,
               format('an observation takes no part in linking: it is set aside as "%s"', s.reason)
        FROM set_aside s WHERE s.observation_id = ANY (ids)
        UNION ALL
        SELECT 3, 'vetoed', h.linkage_id, h.cluster_id,
               format('an analyst rejected linkage %s: %s', h.linkage_id, h.reason)
        FROM linkage_history h
        WHERE h.event = 'rejected'
          AND h.linkage_id IN (SELECT v.linkage_id FROM vetoes v WHERE v.observation_id = ANY (ids))
        UNION ALL
        SELECT DISTINCT 4, 'not searched', NULL::bigint, NULL::bigint,
               'its night has changed since the last complete run: run `heliolinc-db link`'
        FROM its_nights n
        WHERE n.revision > ALL (SELECT r.revision FROM runs r WHERE r.status = 'complete')
        UNION ALL
        SELECT 4.5, 'candidate', c.candidate_id, c.cluster_id,
               format('candidate %s holds it, and needs a third night to be a linkage', c.candidate_id)
        FROM two_night_candidates c WHERE c.status = 'open' AND c.candidate_id IN (
            SELECT m.candidate_id FROM two_night_members m WHERE m.observation_id = ANY (ids))
        UNION ALL
        SELECT 5, 'rejected', NULL, c.cluster_id,
               format('in run %s it was in a cluster of %s, which was rejected: %s (the test "%s")',
                      c.run_id, counted(c.n_nights, 'night'), CASE
                   WHEN v.test = 'nights' AND v.statistic < v.threshold
                       THEN 'a linkage needs ' || counted(v.threshold::bigint, 'night')
                   WHEN v.test = 'nights'
                       THEN format('fewer than %s of them have a tracklet, and single detections '
                                   'give too little evidence to make up for that', v.threshold)
                   WHEN v.test = 'orbit_fit'
                       THEN format('its orbit fits with a reduced chi-square of %s, and the limit is %s',
                                   significant(v.statistic), significant(v.threshold))
                   WHEN v.test = 'chance'
                       THEN format('it is an accident with probability %s, and the limit is %s',
                                   significant(v.statistic), significant(v.threshold))
                   ELSE coalesce(v.reason, 'it failed a test') END, v.test)
        FROM held JOIN clusters c USING (cluster_id) JOIN validations v USING (cluster_id)
        WHERE NOT v.passed
        UNION ALL
        SELECT 6, 'dropped', NULL, c.cluster_id,
               format('run %s linked it, but that linkage has since lost it or ended', c.run_id)
        FROM held JOIN clusters c USING (cluster_id) WHERE c.accepted
        UNION ALL
        SELECT DISTINCT 7, 'clump', NULL::bigint, NULL::bigint,
               'it lies within a degree of a clump that was too crowded to search in full'
        FROM clumps k JOIN observations o USING (station, night)
        WHERE o.observation_id = ANY (ids) AND k.cause = 'crowd'
          AND separation_deg(o.ra_deg, o.dec_deg, k.ra_deg, k.dec_deg) < 1
        UNION ALL
        SELECT 8, 'limited', NULL, NULL,
               format('in run %s, its search stopped at the limit of %s %s (the limit "%s")',
                      max(l.run_id), l.value, l.effect, l.name)
        FROM limited_observations x JOIN limits_reached l USING (run_id, unit_id, name)
        WHERE x.night IN (SELECT night FROM its_nights) AND x.observation_ids && ids
        GROUP BY l.name, l.value, l.effect
        UNION ALL
        SELECT 9, 'no cluster', NULL, NULL, CASE cardinality(ids)
            WHEN 1 THEN 'no linkage passes through it, and the search of lone detections, if it was '
                        'on, found no likely partners on the nights before and after'
            ELSE 'the search found no partner for it on other nights, or found only a rejected '
                 'cluster that `db prune` has since deleted' END
    )
    SELECT f.verdict, f.linkage_id, f.cluster_id, f.explanation
    FROM findings f, (SELECT min(rank) AS rank FROM findings) AS best
    -- A limit is named beside any finding that comes of the search.
    WHERE f.rank = best.rank OR f.verdict = 'limited' AND best.rank > 4
    ORDER BY f.rank, f.cluster_id DESC, f.explanation;
END;

COMMENT ON FUNCTION explain_observations IS
    'Why observations, given by observation_id, are or are not linked: the most telling findings.';

CREATE OR REPLACE FUNCTION why_not_linked(id bigint)
RETURNS TABLE (
    tracklet_id bigint, station text, night date,
    verdict text, linkage_id bigint, cluster_id bigint, explanation text
) STABLE
BEGIN ATOMIC
    SELECT t.tracklet_id, t.station, night_date(t.night), why.*
    FROM tracklets t,
         explain_observations(ARRAY(
             SELECT m.observation_id FROM tracklet_observations m WHERE m.tracklet_id = id)) AS why
    WHERE t.tracklet_id = id
    UNION ALL
    SELECT id, NULL, NULL, 'unknown', NULL, NULL, 'there is no tracklet with this id'
    WHERE NOT EXISTS (SELECT FROM tracklets t WHERE t.tracklet_id = id);
END;

COMMENT ON FUNCTION why_not_linked(bigint) IS 'What became of the tracklet with this tracklet_id.';

CREATE OR REPLACE FUNCTION why_not_linked(name text)
RETURNS TABLE (
    tracklet_id bigint, station text, night date,
    verdict text, linkage_id bigint, cluster_id bigint, explanation text
) STABLE
BEGIN ATOMIC
    WITH named AS (
        SELECT m.tracklet_id, o.station, o.night, array_agg(o.observation_id) AS ids
        FROM observations o LEFT JOIN tracklet_observations m USING (observation_id)
        WHERE name IN (o.trksub, o.trkid, o.designation, o.obs_id)
        GROUP BY m.tracklet_id, o.station, o.night
    )
    SELECT n.tracklet_id, n.station, night_date(n.night), why.*
    FROM named n, explain_observations(n.ids) AS why
    UNION ALL
    SELECT NULL, NULL, NULL, 'unknown', NULL, NULL,
           'no observation has this name: was its line rejected on ingest?'
    WHERE NOT EXISTS (SELECT FROM named);
END;

COMMENT ON FUNCTION why_not_linked(text) IS
    'What became of each tracklet with this trksub, trkid or packed designation, or of the '
    'detection with this obs_id.';
