ALTER TABLE clusters ADD COLUMN n_outburst_nights integer;

COMMENT ON COLUMN clusters.n_outburst_nights IS
    'The most nights in a row for which it stayed bright after a sudden rise of over 1.5 '
    'magnitudes. A body that passes over a star gives 1. NULL before an upgrade.';
