"""A converter's output frequency."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("lf_entries", sa.Column("output_frequency_hz", sa.Float))
