"""Defaults that the commands and the API share, and that `--help` shows without loading a job."""

# Observers state the error of a centroid, without refraction, timing or a comet's coma. A few
# such sigmas of 0.01" would otherwise decide the orbit, and make its covariance far too small.
SYSTEMATIC_ARCSEC = 0.2
QUIET_SECONDS = 2.0  # `nightly` leaves a file until it has been unchanged this long.
KEEP_DAYS = 120  # of history that pruning spares, since rejected clusters seed later runs
FORCES = ("auto", "gravity", "outgassing", "drift")  # that `fit` can be asked for
EXPOSURES_FORMAT = "exposures"  # In files.format, such a file is exposures-csv and so on.
ON_ALERT_SECONDS = 60.0  # after which the command of `nightly --on-alert` is stopped
IDENTIFY_FITS = 50_000  # of pairs, by `catalog identify`
