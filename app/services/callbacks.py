"""Tells a job's `callback_url` that it has ended, as the Standard Webhooks specification says."""

import asyncio
import base64
import hmac
import json
import secrets
import time
from dataclasses import dataclass

import httpx
import structlog
from sqlalchemy import select

from app.context import AppContext
from app.contracts.jobs import Job
from app.db.engine import Database
from app.db.tables import JobRow, SecretRow
from app.errors import InvalidError, quote, quote_all, spec_field
from app.settings import Settings

log = structlog.get_logger()

# Seconds before each retry: some 27 hours in all.
BACK_OFF = (1, 3, 10, 30, 120, 600, 1800, 7200, 14_400, 28_800, 43_200)
TIMEOUT_SECONDS = 10


@dataclass(frozen=True)
class Delivery:
    job_id: str
    url: str
    body: str
    attempt: int


def require_listed_host(settings: Settings, address: str) -> None:
    """The client that will call the address parses it, so that the two cannot read it differently."""
    try:
        url = httpx.URL(address)
        port = url.port or (443 if url.scheme == "https" else 80)
        host = f"[{url.host}]" if ":" in url.host else url.host
        if not url.userinfo and 0 < port < 2**16 and {url.host, host, f"{host}:{port}"} & set(settings.webhook_hosts):
            return
    except (httpx.InvalidURL, ValueError):
        pass
    raise InvalidError(
        "callback_not_allowed",
        f"{spec_field('callback_url')} {quote(address)} must have no user name, and name a host in "
        f"LONGLIFT_WEBHOOK_HOSTS, which lists {quote_all(settings.webhook_hosts)}.",
    )


def signing_secret(settings: Settings, database: Database) -> str:
    """Return the setting, or else one that is made once and kept in the database."""
    if settings.webhook_secret:
        return settings.webhook_secret.get_secret_value()
    fresh = {"name": "webhook", "value": "whsec_" + base64.b64encode(secrets.token_bytes(32)).decode()}
    with database.write() as session:
        session.execute(database.insert(SecretRow).values(fresh).on_conflict_do_nothing())
        return session.get_one(SecretRow, "webhook").value


def claim_due(context: AppContext, most: int) -> list[Delivery]:
    """Each is put off for a while, so that it is sent again if this process dies with it."""
    clock = context.database.clock
    due = select(JobRow).where(JobRow.callback_due <= clock).order_by(JobRow.callback_due).limit(most)
    with context.database.read() as session:
        if not session.scalar(due.with_only_columns(JobRow.id)):
            return []
    deliveries = []
    with context.database.write() as session:
        for row in session.scalars(due.with_for_update(skip_locked=True)).all():
            job = Job.model_validate(row, from_attributes=True).model_dump(mode="json", exclude={"callback_status"})
            body = json.dumps({"type": f"job.{row.status}", "timestamp": job["finished_at"], "data": job})
            row.callback_attempts += 1
            row.callback_due = clock + TIMEOUT_SECONDS + 2
            deliveries.append(Delivery(row.id, row.request["callback_url"], body, row.callback_attempts))
    return deliveries


async def deliver(context: AppContext, client: httpx.AsyncClient, delivery: Delivery) -> None:
    secret = await asyncio.to_thread(signing_secret, context.settings, context.database)
    headers = {"webhook-id": f"msg_{delivery.job_id}", "webhook-timestamp": str(int(time.time()))}
    signed = ".".join([*headers.values(), delivery.body]).encode()
    signature = hmac.digest(base64.b64decode(secret.removeprefix("whsec_")), signed, "sha256")
    headers |= {"webhook-signature": f"v1,{base64.b64encode(signature).decode()}", "content-type": "application/json"}
    status, fault = 0, None
    try:
        require_listed_host(context.settings, delivery.url)  # the list may have changed since
        # The reply's body is never read, and the deadline covers a receiver that answers a byte at a time.
        async with (
            asyncio.timeout(TIMEOUT_SECONDS),
            client.stream("POST", delivery.url, content=delivery.body, headers=headers) as reply,
        ):
            status = reply.status_code
    except (httpx.HTTPError, TimeoutError, InvalidError) as error:
        fault = type(error).__name__
    log.info("callback sent", job_id=delivery.job_id, attempt=delivery.attempt, status=status, error=fault)
    await asyncio.to_thread(_record, context, delivery, status)


def _record(context: AppContext, delivery: Delivery, status: int) -> None:
    with context.database.write() as session:
        row = session.get_one(JobRow, delivery.job_id, with_for_update=True)
        if row.callback_status is None:  # the job was deleted meanwhile
            return
        if 200 <= status < 300:
            row.callback_status, row.callback_due = "delivered", None
        elif row.callback_status != "pending":
            return
        elif status == httpx.codes.GONE or delivery.attempt > len(BACK_OFF):
            row.callback_status, row.callback_due = "failed", None
        else:
            row.callback_due = context.database.clock + BACK_OFF[delivery.attempt - 1]
