"""The pages that set a study up and close it: people, keys, other systems, the lock and the archive."""

from fastapi import APIRouter

from app.console.pages.admin import access, deliveries, lock, redcap, webhooks

router = APIRouter()
for _pages in (access, redcap, webhooks, deliveries, lock):
    router.include_router(_pages.router)
