-- The rules are those of the MPC's pages "Criteria for Accepting or Rejecting Identifications" and
-- "Identifications". The functions take observations to leave out, so that an export can judge a
-- trimmed linkage by the same rules as the views judge a whole one.
--
-- The views call only functions that return tables, which the planner merges into the query. One that
-- returns a value is started anew for each linkage.

CREATE OR REPLACE FUNCTION count_nights(mjd_utc double precision[])
RETURNS integer LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
DECLARE
    moment double precision;
    night_ends double precision := '-Infinity';
    nights integer := 0;
BEGIN
    FOREACH moment IN ARRAY mjd_utc LOOP
        IF moment > night_ends THEN
            nights := nights + 1;
            night_ends := moment + 0.5;
        END IF;
    END LOOP;
    RETURN nights;
END $$;

COMMENT ON FUNCTION count_nights IS
    'The nights among times in rising order. A night ends half a day after its first observation.';

CREATE OR REPLACE FUNCTION mpc_arc(cluster bigint, known_object text, left_out bigint[])
RETURNS TABLE (
    n_apparitions integer, nights integer[], tracklets integer[], first_tracklet_size integer,
    last_tracklet_size integer, designated boolean, n_nights integer, arc_days double precision,
    n_objects integer, n_one_apparition_objects integer, recovery_days double precision
) STABLE PARALLEL SAFE
BEGIN ATOMIC
    WITH tracklet AS (
        SELECT first_mjd_utc, last_mjd_utc, designation, apparition,
               cardinality(observation_ids) AS size
        FROM mpc_tracklets(cluster, left_out)
    ), apparition AS (
        SELECT apparition, count_nights(array_agg(first_mjd_utc ORDER BY first_mjd_utc)) AS nights,
               count(*)::integer AS tracklets, min(first_mjd_utc) AS first_mjd,
               max(last_mjd_utc) AS last_mjd, count(designation) > 0 AS is_designated,
               count(designation) = count(*) AS all_designated,
               min(designation) AS least_name, max(designation) AS greatest_name,
               -- Of two tracklets that tie in time, the smaller is the end of the arc.
               min(ARRAY[first_mjd_utc, size]) AS earliest, max(ARRAY[last_mjd_utc, -size]) AS latest
        FROM tracklet GROUP BY apparition
    ), designated_object AS (
        -- What the catalogue leaves unsaid is taken to be one apparition.
        SELECT greatest(max(c.nopp), count(DISTINCT named.apparition)) <= 1
                   AND count(c.permid) = 0 AND min(length(named.designation)) > 5 AS one_apparition,
               min(c.last_obs_mjd - coalesce(c.arc_length_total, 0)) AS first_mjd,
               max(c.last_obs_mjd) AS last_mjd
        FROM (SELECT designation, apparition FROM tracklet WHERE designation IS NOT NULL
              UNION SELECT known_object, NULL WHERE unpack_designation(known_object) IS NOT NULL
        ) named
        LEFT JOIN LATERAL (
            SELECT designation, permid, nopp, last_obs_mjd, arc_length_total FROM mpc_orbits
            WHERE designation = named.designation COLLATE "C"
               OR (designation = known_object COLLATE "C"
                   AND packed_primary_provisional_designation = named.designation COLLATE "C")
            LIMIT 1) c ON true
        GROUP BY coalesce(c.designation, named.designation COLLATE "C")
    )
    SELECT count(*)::integer,
           array_agg(nights ORDER BY apparition),
           array_agg(tracklets ORDER BY apparition),
           (min(earliest))[2]::integer,
           -(max(latest))[2]::integer,
           coalesce(bool_and(all_designated) AND min(least_name) = max(greatest_name), false),
           sum(nights)::integer,
           max(last_mjd) - min(first_mjd),
           (SELECT count(*)::integer FROM designated_object),
           (SELECT count(*)::integer FROM designated_object WHERE one_apparition),
           (SELECT max(a.last_mjd) - min(a.first_mjd) FROM apparition a, designated_object d
            WHERE d.one_apparition AND NOT a.is_designated AND coalesce(
                a.first_mjd - d.last_mjd > 237 OR d.first_mjd - a.last_mjd > 237, true))
    FROM apparition;
END;

COMMENT ON FUNCTION mpc_arc IS
    'The columns of linkage_arcs; how many designated objects a cluster joins; and the days that '
    'it spans outside the only apparition of one, or NULL if it stays within that.';

CREATE OR REPLACE FUNCTION refitted(refit jsonb, name text, stored double precision)
RETURNS double precision IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN refit ? name THEN (refit ->> name)::double precision ELSE stored END;

COMMENT ON FUNCTION refitted IS
    'Used by mpc_verdict: the value that refit has under a name, or else the stored one.';

CREATE OR REPLACE FUNCTION link_verdict(linkage bigint, left_out bigint[], refit jsonb, proposed text)
RETURNS TABLE (
    reason text, link_type text, n_apparitions integer, good_orbit boolean, needs_review boolean,
    duplicate_ids bigint[]
) STABLE PARALLEL SAFE
BEGIN ATOMIC
    SELECT CASE
        WHEN EXISTS (SELECT FROM set_aside WHERE reason <> 'stationary') AND EXISTS (
                SELECT FROM cluster_members m JOIN set_aside s USING (observation_id)
                WHERE m.cluster_id = l.cluster_id AND NOT m.outlier AND s.reason <> 'stationary')
            THEN 'holds an observation that was withdrawn or has left the ITF'
        WHEN a.designated THEN 'all its observations already have one designation'
        WHEN compared.rival IS NOT NULL
            THEN 'one of two known objects, ' || compared.designation || ' or ' || compared.rival
        WHEN is_new AND stored.bound_to IS NOT NULL
            THEN 'a satellite of ' || stored.bound_to || ', and no new asteroid'
        WHEN is_new AND a.n_nights < 3 THEN 'fewer than 3 nights'
        WHEN is_new AND a.arc_days < 3 THEN 'arc under 3 days'
        WHEN is_new AND a.n_nights = 3 AND a.arc_days > 15 THEN '3 nights over more than 15 days'
        WHEN is_new AND a.n_apparitions = 2 AND a.tracklets[2] = 1
            THEN 'second apparition has one tracklet'
        WHEN is_new AND a.first_tracklet_size = 1 AND a.last_tracklet_size = 1
            THEN 'arc starts and ends with a single detection'
        WHEN o.e IS NULL THEN 'no converged orbit'
        WHEN o.e >= 1 THEN 'unbound orbit'
        WHEN is_new AND a.arc_days < CASE WHEN a.n_nights = 3 THEN 15 ELSE 10 END
             AND o.rms_arcsec > 0.25 AND NOT facts.good_orbit
            THEN 'short arc with RMS over 0.25 arcsec and a poorly determined orbit'
        WHEN is_new AND a.n_apparitions = 2 AND (with_3_nights = 0 OR with_2_nights < 2)
            THEN '2 apparitions need 3 nights in one and 2 in the other'
        WHEN is_new AND a.n_apparitions IN (3, 4) AND with_3_nights = 0
            THEN '3 or 4 apparitions need 3 nights in one'
        WHEN is_new AND a.n_apparitions >= 5 AND with_3_nights = 0 AND with_2_nights < 2
            THEN '5 or more apparitions need 3 nights in one, or 2 in two'
        WHEN a.n_objects = 1 AND a.recovery_days < 0.75 AND o.q_au >= 1.3
            THEN 'one night extends a one-apparition object that is no NEO'
        WHEN a.n_objects = 1 AND a.recovery_days IS NOT NULL
             AND orbit_class(o.q_au, o.e, o.i_deg) = 'tno'
            THEN 'extends a one-apparition TNO, which the MPC does only by hand'
        WHEN a.n_objects = 2 AND a.n_one_apparition_objects = 2 AND o.q_au > 5.5
            THEN 'joins two one-apparition objects with q over 5.5 au'
        -- A count, since for EXISTS the planner may scan every member in the hope of an early find.
        WHEN (SELECT count(*) FROM near_duplicates(l.cluster_id, left_out || twins.observation_ids) n
              WHERE NOT EXISTS (SELECT FROM departures d WHERE d.observation_id = n.observation_id)) > 0
            THEN 'near duplicate: a detection is within 2 arcsec and 2 s of another'
    END,
    CASE a.n_objects WHEN 0 THEN 'ITF-to-ITF' WHEN 1 THEN 'ITF-to-DES' ELSE 'DES-to-DES' END,
    a.n_apparitions,
    facts.good_orbit,
    coalesce(is_new AND (o.q_au < 1.3 OR o.h_mag < facts.brightest_h_mag), false),
    twins.observation_ids
    FROM linkages l
    CROSS JOIN duplicate_observations(l.cluster_id) twins
    CROSS JOIN mpc_arc(
        l.cluster_id, coalesce(l.known_object, proposed), left_out || twins.observation_ids) a
    LEFT JOIN linkage_matches compared USING (linkage_id)
    LEFT JOIN orbits stored USING (linkage_id),
    LATERAL (SELECT
        refitted(refit, 'a_au', stored.a_au) AS a_au,
        refitted(refit, 'q_au', stored.q_au) AS q_au,
        refitted(refit, 'e', stored.e) AS e,
        refitted(refit, 'i_deg', stored.i_deg) AS i_deg,
        refitted(refit, 'h_mag', stored.h_mag) AS h_mag,
        refitted(refit, 'sigma_a_au', stored.sigma_a_au) AS sigma_a_au,
        refitted(refit, 'sigma_q_au', stored.sigma_q_au) AS sigma_q_au,
        refitted(refit, 'sigma_e', stored.sigma_e) AS sigma_e,
        refitted(refit, 'sigma_i_deg', stored.sigma_i_deg) AS sigma_i_deg,
        refitted(refit, 'rms_arcsec', l.rms_arcsec) AS rms_arcsec
    ) o,
    LATERAL (
        SELECT a.n_objects = 0 AS is_new,
               coalesce(o.sigma_a_au < 0.05 AND o.sigma_q_au < 0.05 AND o.sigma_i_deg < 0.5
                        AND o.sigma_e < 0.05 AND o.e < 0.5, false) AS good_orbit,
               CASE WHEN o.q_au < 1.666 THEN 16.5 WHEN o.a_au < 2.82 THEN 16
                    WHEN o.a_au < 3.7 THEN 15.5 ELSE 14 END AS brightest_h_mag,
               (SELECT count(*) FROM unnest(a.nights) n WHERE n >= 3) AS with_3_nights,
               (SELECT count(*) FROM unnest(a.nights) n WHERE n >= 2) AS with_2_nights
    ) facts
    WHERE l.linkage_id = linkage;
END;

COMMENT ON FUNCTION link_verdict IS
    'Private: mpc_verdict, for a linkage that may be proposed as a catalogue object, and with the '
    'near duplicates that its link leaves out.';

CREATE OR REPLACE FUNCTION mpc_verdict(
    linkage bigint, left_out bigint[] DEFAULT '{}', refit jsonb DEFAULT '{}'
) RETURNS TABLE (
    reason text, link_type text, n_apparitions integer, good_orbit boolean, needs_review boolean
) STABLE PARALLEL SAFE
BEGIN ATOMIC
    SELECT reason, link_type, n_apparitions, good_orbit, needs_review
    FROM link_verdict(linkage, left_out, refit, NULL);
END;

COMMENT ON FUNCTION mpc_verdict IS
    'What mpc_acceptance would say of a linkage without some of its observations. The keys of '
    'refit, which are columns of orbits or rms_arcsec, replace the stored values.';

CREATE OR REPLACE VIEW linkage_arcs AS
SELECT l.linkage_id, a.n_apparitions, a.nights, a.tracklets, a.first_tracklet_size,
       a.last_tracklet_size, a.designated
FROM linkages l, mpc_arc(l.cluster_id, NULL, '{}') a;

COMMENT ON VIEW linkage_arcs IS
    'How each linkage''s observations fall into apparitions, which gaps of over 237 days divide.';
COMMENT ON COLUMN linkage_arcs.linkage_id IS 'The linkage.';
COMMENT ON COLUMN linkage_arcs.n_apparitions IS 'Number of apparitions.';
COMMENT ON COLUMN linkage_arcs.nights IS 'Number of nights in each apparition, in order of time.';
COMMENT ON COLUMN linkage_arcs.tracklets IS
    'Number of tracklets in each: observations of one station and night under one name. A lone '
    'detection is one.';
COMMENT ON COLUMN linkage_arcs.first_tracklet_size IS 'Observations in the earliest tracklet.';
COMMENT ON COLUMN linkage_arcs.last_tracklet_size IS 'Observations in the latest tracklet.';
COMMENT ON COLUMN linkage_arcs.designated IS
    'Whether all its observations have one and the same MPC designation, by the input or the ledger.';

CREATE OR REPLACE VIEW mpc_acceptance AS
SELECT l.linkage_id, v.reason IS NULL AS accepted, v.reason,
       l.n_nights, l.arc_days, v.n_apparitions, l.rms_arcsec, v.good_orbit, v.needs_review,
       CASE WHEN EXISTS (SELECT FROM submissions WHERE kind = 'identifications') THEN (
        SELECT max(s.submission_id)
        FROM cluster_members m
        CROSS JOIN observation_by_id(m.observation_id, m.lunation) seen
        JOIN submitted_observations s ON s.healpix = seen.healpix AND s.station = seen.station
            AND abs(s.mjd_utc - seen.mjd_utc) < 0.001
        JOIN submissions b ON b.submission_id = s.submission_id AND b.kind = 'identifications'
        WHERE m.cluster_id = l.cluster_id AND NOT m.outlier) END AS submission_id,
       v.link_type, sent.mpc_status, sent.mpc_designation,
       CASE WHEN sent.mpc_status IS NOT NULL THEN sent.n_unsent END AS n_unsent_tracklets,
       v.duplicate_ids AS duplicate_observation_ids
-- OFFSET 0 has the rules applied once, however often a query names the verdict.
FROM linkages l, LATERAL (SELECT * FROM link_verdict(l.linkage_id, '{}', '{}', NULL) OFFSET 0) v,
LATERAL (
    SELECT (link_statuses())[max(array_position(link_statuses(), t.status))] AS mpc_status,
           max(t.designation) FILTER (WHERE t.status = 'taken') AS mpc_designation,
           count(*) FILTER (WHERE t.designation IS NULL
                              AND t.status IN ('sent', 'taken') IS NOT true)::integer AS n_unsent
    FROM link_tracklets(l.cluster_id, v.duplicate_ids) t WHERE EXISTS (SELECT FROM submitted_links)
) sent;

COMMENT ON VIEW mpc_acceptance IS
    'Whether each linkage meets the MPC''s published rules for an identification, by our own fit.';
COMMENT ON COLUMN mpc_acceptance.linkage_id IS 'The linkage.';
COMMENT ON COLUMN mpc_acceptance.accepted IS 'The verdict.';
COMMENT ON COLUMN mpc_acceptance.reason IS 'The first rule that it breaks. NULL: it breaks none.';
COMMENT ON COLUMN mpc_acceptance.n_nights IS 'Number of nights.';
COMMENT ON COLUMN mpc_acceptance.arc_days IS 'Length of the observed arc, days.';
COMMENT ON COLUMN mpc_acceptance.n_apparitions IS 'Number of apparitions.';
COMMENT ON COLUMN mpc_acceptance.rms_arcsec IS 'Root mean square residual, arcseconds.';
COMMENT ON COLUMN mpc_acceptance.good_orbit IS
    'Whether e < 0.5, with errors under 0.05 au in a and q, 0.5 degrees in i and 0.05 in e.';
COMMENT ON COLUMN mpc_acceptance.needs_review IS
    'Whether a person at the MPC is likely to check it: it is new, and a NEO or unusually bright.';
COMMENT ON COLUMN mpc_acceptance.submission_id IS
    'The last batch of identifications that held any of its observations. NULL: none did.';
COMMENT ON COLUMN mpc_acceptance.link_type IS
    'Whose rules apply: ITF-to-ITF, ITF-to-DES or DES-to-DES, as the input, the catalogue and '
    'the ledger name no designated object in it, one, or several.';
COMMENT ON COLUMN mpc_acceptance.mpc_status IS
    'Of the links that named its tracklets: taken if any was, else sent, returned or refused. NULL: '
    'none did.';
COMMENT ON COLUMN mpc_acceptance.mpc_designation IS
    'The packed designation under which the MPC took it. NULL: that is not known.';
COMMENT ON COLUMN mpc_acceptance.n_unsent_tracklets IS
    'Its undesignated tracklets that are in no link that is sent or taken. NULL: it has no link.';
COMMENT ON COLUMN mpc_acceptance.duplicate_observation_ids IS
    'The observations of the near-duplicate tracklets that its link leaves out.';
