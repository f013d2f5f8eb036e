"""A link shortener. PostgreSQL keeps the links; Redis caches them and limits each user's rate."""

import os
from collections.abc import Iterator
from typing import Annotated

import redis
from fastapi import Depends, FastAPI, HTTPException
from fastapi.responses import RedirectResponse
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from pydantic import BaseModel, HttpUrl
from sqlalchemy import ForeignKey, create_engine, select
from sqlalchemy.exc import IntegrityError
from sqlalchemy.orm import DeclarativeBase, Mapped, Session, mapped_column

LINKS_PER_SECOND = 3

engine = create_engine(os.environ["DATABASE_URL"])
cache = redis.from_url(os.environ["REDIS_URL"], decode_responses=True)
app = FastAPI()


class Base(DeclarativeBase):
    pass


class User(Base):
    __tablename__ = "users"
    name: Mapped[str] = mapped_column(primary_key=True)
    token: Mapped[str | None]


class Link(Base):
    __tablename__ = "links"
    id: Mapped[int] = mapped_column(primary_key=True)
    slug: Mapped[str]
    url: Mapped[str]
    owner: Mapped[str] = mapped_column(ForeignKey("users.name"))


class NewLink(BaseModel):
    slug: str
    url: HttpUrl


def database() -> Iterator[Session]:
    with Session(engine) as session:
        yield session


Database = Annotated[Session, Depends(database)]
Bearer = Annotated[HTTPAuthorizationCredentials, Depends(HTTPBearer())]


def current_user(bearer: Bearer, db: Database) -> str:
    name = db.scalar(select(User.name).where(User.token == bearer.credentials))
    if name is None:
        raise HTTPException(401)
    return name


Name = Annotated[str, Depends(current_user)]


@app.post("/links", status_code=201)
def create(new: NewLink, user: Name, db: Database) -> int:
    cache.set(f"rate:{user}", 0, nx=True, ex=1)
    if cache.incr(f"rate:{user}") > LINKS_PER_SECOND:
        raise HTTPException(429)
    db.add(link := Link(slug=new.slug, url=str(new.url), owner=user))
    try:
        db.commit()
    except IntegrityError:
        raise HTTPException(409) from None
    return link.id


@app.get("/links")
def index(user: Name, db: Database) -> list[str]:
    return list(db.scalars(select(Link.slug).where(Link.owner == user).order_by(Link.slug)))


@app.delete("/links/{slug}", status_code=204)
def delete(slug: str, user: Name, db: Database) -> None:
    link = db.scalar(select(Link).where(Link.slug == slug, Link.owner == user))
    if link is None:
        raise HTTPException(404)
    db.delete(link)
    db.commit()
    cache.delete(f"link:{slug}")


@app.get("/go/{slug}")
def follow(slug: str, db: Database) -> RedirectResponse:
    url = cache.get(f"link:{slug}") or db.scalar(select(Link.url).where(Link.slug == slug))
    if url is None:
        raise HTTPException(404)
    cache.set(f"link:{slug}", url, ex=3600)
    return RedirectResponse(url)
