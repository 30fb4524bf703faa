"""Which linkage a new cluster continues."""

import numpy as np

from heliolinc_db.linking.clusters import NONE
from heliolinc_db.linking.select.identity import succession


def test_succession():
    """Linkages 1 and 2 merge into cluster 10; 3 splits into 11 and 12; 4 is lost; 13 is new."""

    def members(cluster_ids, sizes):
        ids = np.repeat(cluster_ids, sizes)
        return {"cluster_id": ids, "observation_id": np.arange(len(ids))}

    old = np.rec.fromarrays([[1, 2, 3, 4], [5, 6, 7, 8]], names="linkage_id,cluster_id")
    after = {
        key: np.delete(values, range(31, 38))
        for key, values in members([10, 11, 12, 0, 13], [15, 6, 10, 7, 6]).items()
    }
    line = succession(old, members([5, 6, 7, 8], [6, 9, 14, 9]), np.arange(10, 14), after)
    assert list(line.linkage_id) == [1, NONE, 3, NONE]
    assert list(line.split_from) == [NONE, 3, NONE, NONE]
    assert list(line.heir) == [0, 0, 2, NONE]
    assert list(line.grew) == [True, True, False, False]
