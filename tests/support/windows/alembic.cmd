@python -m alembic %*
