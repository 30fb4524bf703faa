-- Limits are weighed in real objects.

ALTER TABLE limits_reached ADD COLUMN n_objects double precision;

COMMENT ON COLUMN limits_reached.n_objects IS
    'A rough upper estimate of the number of real objects among those observations. NULL for runs '
    'of earlier releases.';
