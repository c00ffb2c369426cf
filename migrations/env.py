"""Runs the migrations inside the transaction that `app.store.engine.migrate` opened."""

from alembic import context

from app.store.schema.tables import metadata

context.configure(connection=context.config.attributes["connection"], target_metadata=metadata)
context.run_migrations()
