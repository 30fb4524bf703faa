"""So that `status` reads no large table: units count their clusters, and names are indexed."""

from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.execute(
        """
        ALTER TABLE work_units ADD COLUMN n_stored_clusters bigint NOT NULL DEFAULT 0;
        COMMENT ON COLUMN work_units.n_stored_clusters IS
            'Clusters of its making that are stored now.';
        UPDATE work_units u SET n_stored_clusters = made.count
        FROM (SELECT run_id, unit_id, count(*) FROM clusters GROUP BY run_id, unit_id) AS made
        WHERE (made.run_id, made.unit_id) = (u.run_id, u.unit_id);
        CREATE INDEX linkages_known_object ON linkages (known_object)
            WHERE known_object IS NOT NULL
        """
    )
