"""What lets a night cost the same in any year, from the scripts in the folder of the same name."""

from pathlib import Path

from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    connection = op.get_bind().connection.driver_connection
    assert connection is not None
    for script in sorted(Path(__file__).with_suffix("").glob("*.sql")):
        connection.execute(script.read_bytes())
