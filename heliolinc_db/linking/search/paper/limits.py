"""The limits of the paper's search, apart from it so that naming them does not load scipy."""

from heliolinc_db.linking.limits import Limit

LARGEST_CLUSTER = 200  # Our choice: more is a clump, not an object.
MOST_SPLITS = 64
CLUSTER_SIZE = Limit(
    "cluster_size",
    LARGEST_CLUSTER,
    "arrows in a cluster of the paper's search; a larger is dropped",
)
SPLITS = Limit(
    "splits", MOST_SPLITS, "ways to split a cluster of the paper's search; no more are tried"
)
