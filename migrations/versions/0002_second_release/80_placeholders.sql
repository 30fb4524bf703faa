-- As formats/catalogs/entries.py now reads them.
UPDATE mpc_orbits SET h = NULL WHERE h <= -3 OR h >= 40 OR (h = 0 AND NOT is_comet);
