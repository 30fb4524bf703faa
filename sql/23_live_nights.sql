-- The date of the data, from which candidates expire and `db prune` counts back. No few rows may
-- set it, since a date can be mistyped. Nor may the clock, since archives and simulations of the
-- future have dates of their own.
--
-- Nights fall into seasons. A gap of over 300 days parts two seasons: that is longer than a field
-- is hidden by the Sun, and shorter than a mistyped year. So does a jump of over a week from before
-- the clock to beyond it. The main season has the most nights. Another is believed once it has
-- three nights, unless it alone lies far beyond the clock.
--
-- The view has no join. Before the table has statistics, a join would be planned as a nested loop.

CREATE OR REPLACE VIEW live_nights AS
WITH counted AS (
    SELECT night, sum(n_live)::bigint AS n_live, night > utc_to_mjd(now()) AS is_future
    FROM nights WHERE tracklets_formed AND n_live > 0 GROUP BY night
), gaps AS (
    SELECT *, night - lag(night) OVER dates AS gap_days,
           is_future > lag(is_future) OVER dates AS passes_clock,
           -- A tenth of the usual night's observations, and more than one tracklet's.
           least(greatest(sum(n_live ^ 2) OVER () / sum(n_live) OVER () / 10, 5), 1000,
                 max(n_live) OVER ()) AS fewest
    FROM counted WINDOW dates AS (ORDER BY night)
), numbered AS (
    SELECT *, count(*) FILTER (WHERE gap_days > 300 OR gap_days > 7 AND passes_clock)
                  OVER (ORDER BY night) AS season
    FROM gaps
), seasons AS (
    SELECT *, count(*) OVER own AS n_nights, sum(n_live) OVER own AS n_in_season,
           bool_and(is_future) OVER own AS is_all_future, bool_or(is_future) OVER own AS has_future,
           max(gap_days) OVER own AS longest_gap_days
    FROM numbered WINDOW own AS (PARTITION BY season)
), judged AS (
    SELECT night, n_live, fewest,
           n_in_season >= fewest AND (
               season = first_value(season) OVER main_first
               OR n_nights >= 3 AND (first_value(has_future) OVER main_first
                                     OR (is_all_future AND longest_gap_days > 300) IS NOT true)
           ) AS is_believed
    FROM seasons WINDOW main_first AS (
        ORDER BY n_in_season >= fewest DESC, n_nights DESC, is_all_future, n_in_season DESC, season)
), summed AS (
    SELECT *, is_believed AND sum(n_live) FILTER (WHERE is_believed)
                                  OVER (ORDER BY night DESC) >= fewest AS is_in_bulk
    FROM judged
)
SELECT night, n_live, is_in_bulk,
       NOT is_believed OR night > max(night) FILTER (WHERE is_in_bulk) OVER () + 30 AS is_stray
FROM summed;

COMMENT ON VIEW live_nights IS
    'The nights that have live observations, and how far each one''s date can be trusted.';
COMMENT ON COLUMN live_nights.night IS 'MJD of the local evening on which the night began.';
COMMENT ON COLUMN live_nights.n_live IS 'Number of live observations, from all stations.';
COMMENT ON COLUMN live_nights.is_in_bulk IS
    'Whether it is no stray, and it and later nights hold a tenth of a usual night''s observations.';
COMMENT ON COLUMN live_nights.is_stray IS
    'Whether it lies so far from the bulk of the data that its date may be mistyped.';

CREATE OR REPLACE FUNCTION latest_night() RETURNS integer STABLE PARALLEL SAFE
RETURN (SELECT max(night) FROM live_nights WHERE is_in_bulk);

COMMENT ON FUNCTION latest_night IS
    'The last night that the live data reach in bulk, as the MJD of its local evening. A few rows '
    'with a later date do not move it. NULL: there are no data.';
