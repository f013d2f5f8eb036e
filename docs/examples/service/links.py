"""A link shortener. PostgreSQL keeps the links; Redis caches them and limits each user's rate."""

import os
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager
from typing import Annotated

import psycopg
import redis
from fastapi import Depends, FastAPI, HTTPException
from fastapi.responses import RedirectResponse
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from pydantic import BaseModel, HttpUrl

LINKS_PER_SECOND = 3
TABLES = """
CREATE TABLE IF NOT EXISTS users (name text PRIMARY KEY, token text UNIQUE NOT NULL);
CREATE TABLE IF NOT EXISTS links (slug text PRIMARY KEY, url text NOT NULL, owner text NOT NULL);
"""


@asynccontextmanager
async def lifespan(app: FastAPI) -> AsyncIterator[None]:
    with psycopg.connect(os.environ["DATABASE_URL"]) as connection:
        connection.execute(TABLES)
    yield


def database() -> Iterator[psycopg.Connection]:
    with psycopg.connect(os.environ["DATABASE_URL"], autocommit=True) as connection:
        yield connection


def cache() -> Iterator[redis.Redis]:
    with redis.from_url(os.environ["REDIS_URL"], decode_responses=True) as client:
        yield client


Database = Annotated[psycopg.Connection, Depends(database)]
Cache = Annotated[redis.Redis, Depends(cache)]
Bearer = Annotated[HTTPAuthorizationCredentials, Depends(HTTPBearer())]


def current_user(bearer: Bearer, db: Database) -> str:
    row = db.execute("SELECT name FROM users WHERE token = %s", [bearer.credentials]).fetchone()
    if row is None:
        raise HTTPException(401)
    return row[0]


User = Annotated[str, Depends(current_user)]
app = FastAPI(lifespan=lifespan)


class Link(BaseModel):
    slug: str
    url: HttpUrl


@app.post("/links", status_code=201)
def create(link: Link, user: User, db: Database, cache: Cache) -> None:
    cache.set(f"rate:{user}", 0, nx=True, ex=1)
    if cache.incr(f"rate:{user}") > LINKS_PER_SECOND:
        raise HTTPException(429)
    insert = "INSERT INTO links VALUES (%s, %s, %s) ON CONFLICT DO NOTHING"
    if not db.execute(insert, [link.slug, str(link.url), user]).rowcount:
        raise HTTPException(409)


@app.get("/links")
def index(user: User, db: Database) -> list[str]:
    rows = db.execute("SELECT slug FROM links WHERE owner = %s ORDER BY slug", [user])
    return [slug for (slug,) in rows]


@app.delete("/links/{slug}", status_code=204)
def delete(slug: str, user: User, db: Database, cache: Cache) -> None:
    if not db.execute("DELETE FROM links WHERE slug = %s AND owner = %s", [slug, user]).rowcount:
        raise HTTPException(404)
    cache.delete(f"link:{slug}")


@app.get("/go/{slug}")
def follow(slug: str, db: Database, cache: Cache) -> RedirectResponse:
    url = cache.get(f"link:{slug}")
    if url is None:
        row = db.execute("SELECT url FROM links WHERE slug = %s", [slug]).fetchone()
        if row is None:
            raise HTTPException(404)
        url = row[0]
        cache.set(f"link:{slug}", url, ex=3600)
    return RedirectResponse(url)
