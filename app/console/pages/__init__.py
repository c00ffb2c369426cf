"""The console's routes, one file for each group of pages."""

from fastapi import APIRouter

from app.console.pages import (
    admin,
    alerts,
    definition,
    duplicates,
    entrance,
    model,
    sites,
    start,
    studies,
    subjects,
    trail,
    uploads,
)

router = APIRouter(include_in_schema=False)
for _pages in (
    studies,
    start,
    definition,
    uploads,
    alerts,
    subjects,
    sites,
    duplicates,
    model,
    trail,
    admin,
    entrance,
):
    router.include_router(_pages.router)
