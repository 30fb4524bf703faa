"""What the third release changes, from the scripts in the folder of the same name."""

from pathlib import Path

from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    connection = op.get_bind().connection.driver_connection
    assert connection is not None
    for script in sorted(Path(__file__).with_suffix("").glob("*.sql")):
        connection.execute(script.read_bytes())
