"""What an API process does between requests."""

import asyncio
import ssl
from collections.abc import Awaitable

import httpx
import structlog

from app.context import AppContext
from app.db.failures import DATABASE_ERRORS, cause
from app.services import callbacks, retention, uploads

log = structlog.get_logger()

ROUND_SECONDS = 0.5
RETENTION_SECONDS = 5
DELIVERIES_AT_ONCE = 50


async def keep_house(context: AppContext) -> None:
    """Send callbacks, and clear away broken-off uploads and old data, until cancelled."""
    sending: set[asyncio.Task[None]] = set()

    async def one_round() -> None:
        await asyncio.to_thread(uploads.sweep, context)
        for delivery in await asyncio.to_thread(callbacks.claim_due, context, DELIVERIES_AT_ONCE - len(sending)):
            task = group.create_task(_surviving(callbacks.deliver(context, client, delivery)))
            sending.add(task)
            task.add_done_callback(sending.discard)

    # No redirects and no proxy: a callback goes to the listed host and nowhere else.
    client = httpx.AsyncClient(
        follow_redirects=False, trust_env=False, timeout=None, verify=ssl.create_default_context()
    )
    async with client, asyncio.TaskGroup() as group:
        group.create_task(_expire_old_data(context))
        while True:
            await _surviving(one_round())
            await asyncio.sleep(ROUND_SECONDS)


async def _expire_old_data(context: AppContext) -> None:
    """This runs apart from the other chores, as deleting gigabytes would hold up callbacks and uploads' leases."""
    while days := context.settings.keep_data_days:
        await _surviving(asyncio.to_thread(retention.expire_old_data, context, days))
        await asyncio.sleep(RETENTION_SECONDS)


async def _surviving(chore: Awaitable[None]) -> None:
    try:
        await chore
    except DATABASE_ERRORS as error:  # whatever was left undone is still due afterwards
        log.warning("housekeeping cannot use the database", cause=cause(error))
        await asyncio.sleep(2)
    except Exception:
        log.exception("housekeeping failed")
