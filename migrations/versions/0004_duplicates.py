"""Pairs of subjects who may be duplicates, and each country's latest assessment."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.create_table(
        "duplicates",
        sa.Column("study_id", sa.Integer(), sa.ForeignKey("studies.id"), primary_key=True),
        sa.Column("place", sa.Integer(), primary_key=True),
        sa.Column("first_id", sa.BigInteger(), sa.ForeignKey("subjects.id"), nullable=False),
        sa.Column("second_id", sa.BigInteger(), sa.ForeignKey("subjects.id"), nullable=False),
        sa.Column("probability", sa.Double(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
    )
    op.create_table(
        "country_assessments",
        sa.Column("study_id", sa.Integer(), sa.ForeignKey("studies.id"), primary_key=True),
        sa.Column("place", sa.Integer(), primary_key=True),
        sa.Column("model_version", sa.Integer(), nullable=False),
        sa.Column("result", sa.JSON(none_as_null=True), nullable=False),
        sa.Column("at", sa.DateTime(timezone=True), nullable=False),
    )
