"""What the latest assessment of a study's sites found besides. `place` orders the rows, worst first."""

from sqlalchemy import JSON, BigInteger, Double, ForeignKey, Integer, Table, Text

from app.store.schema.tables import UtcTime, metadata, required, study_id

duplicates = Table(
    "duplicates",
    metadata,
    study_id(primary_key=True),
    required("place", Integer, primary_key=True),
    required("first_id", BigInteger, ForeignKey("subjects.id")),
    required("second_id", BigInteger, ForeignKey("subjects.id")),
    required("probability", Double),
    required("kind", Text),
)

country_assessments = Table(
    "country_assessments",
    metadata,
    study_id(primary_key=True),
    required("place", Integer, primary_key=True),
    required("model_version", Integer),
    required("result", JSON),
    required("at", UtcTime),
)
