import os

from alembic import context
from sqlalchemy import engine_from_config

context.config.set_main_option("sqlalchemy.url", os.environ["DATABASE_URL"])
with engine_from_config(context.config.get_section("alembic")).begin() as connection:
    context.configure(connection)
    context.run_migrations()
