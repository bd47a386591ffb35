"""Lets the pages of the listed origins call the service."""

from fastapi import FastAPI
from starlette.middleware.cors import CORSMiddleware

EXPOSED = ("ETag", "Location", "Preference-Applied", "Retry-After", "WWW-Authenticate", "X-Request-ID")


def install(app: FastAPI, origins: tuple[str, ...]) -> None:
    """It must come before the gate: a preflight has no key, and a page has to be able to read a refusal.

    Credentials stay off, so a browser gives no such page a reply that the sign-in cookie earned.
    """
    if origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=origins,
            allow_methods=("GET", "POST", "PUT", "DELETE"),
            allow_headers=("*",),  # tracing libraries add their own
            allow_private_network=True,
            expose_headers=EXPOSED,
        )
