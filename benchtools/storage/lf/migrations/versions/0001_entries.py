"""The table of entries."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    texts = ("manufacturer", "model", "serial", "technology", "condition", "source", "provenance", "date", "run_id")
    optional = ("frequency_hz", "spacing_hz", "fit_lf_total_db", "fit_half_width_db", "spot_lf_total_db", "spot_ci_db")
    op.create_table(
        "lf_entries",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("fingerprint", sa.String(64), nullable=False, unique=True),
        sa.Column("psat_dbm", sa.Double, nullable=False),
        *(sa.Column(name, sa.Text, nullable=False) for name in texts),
        *(sa.Column(name, sa.Double) for name in optional),
        sqlite_autoincrement=True,
    )
