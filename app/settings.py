"""Configuration, from LONGLIFT_* environment variables."""

import base64
import json
import re
from collections.abc import Sequence
from ipaddress import ip_network
from pathlib import Path
from typing import Annotated, Literal

from platformdirs import user_data_path
from pydantic import Field, SecretStr, field_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="LONGLIFT_", env_ignore_empty=True, frozen=True)

    data_dir: Path = Field(default_factory=lambda: user_data_path("longlift"))
    database_url: str | None = None
    broker_url: str | None = None
    lease_seconds: float = Field(30, ge=1)
    max_attempts: int = Field(3, ge=1)
    max_upload_bytes: int = Field(8 * 2**30, ge=1)
    max_queued_jobs: int = Field(1000, ge=1)
    max_job_seconds: float = Field(3600, gt=0)
    keep_data_days: float | None = Field(None, gt=0, le=36_500)
    behind_gateway: bool = False
    root_path: str = ""
    trusted_proxies: Annotated[tuple[str, ...], NoDecode] = ()
    cors_origins: Annotated[tuple[str, ...], NoDecode] = ()
    webhook_hosts: Annotated[tuple[str, ...], NoDecode] = ()
    webhook_secret: SecretStr | None = None
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    @field_validator("database_url")
    @classmethod
    def _name_the_driver(cls, url: str | None) -> str | None:
        if url is None:
            return None
        scheme, _, rest = url.partition("://")
        if scheme in ("postgres", "postgresql", "postgresql+psycopg"):
            return f"postgresql+psycopg://{rest}"
        if scheme == "sqlite" and rest.strip("/") not in ("", ":memory:"):
            return url
        raise ValueError("must be postgresql://… or sqlite:///FILE")

    @field_validator("broker_url")
    @classmethod
    def _require_redis(cls, url: str | None) -> str | None:
        if url and not url.startswith(("redis://", "rediss://")):
            raise ValueError("must be redis://… or rediss://…")
        return url

    @field_validator("cors_origins", "trusted_proxies", "webhook_hosts", mode="before")
    @classmethod
    def _split_the_list(cls, hosts: str | tuple[str, ...]) -> Sequence[str]:
        if not isinstance(hosts, str):
            return hosts
        return json.loads(hosts.lower()) if hosts.startswith(('["', "[]")) else hosts.lower().replace(",", " ").split()

    @field_validator("root_path")
    @classmethod
    def _one_leading_slash(cls, path: str) -> str:
        path = f"/{path.strip('/')}".rstrip("/")
        if not re.fullmatch(r"(/\w[\w.~-]*)*", path, re.ASCII):
            raise ValueError("must be a path like /longlift")
        return path

    @field_validator("trusted_proxies")
    @classmethod
    def _require_addresses(cls, proxies: tuple[str, ...]) -> tuple[str, ...]:
        """uvicorn would take a host's name, and never match it."""
        try:
            return ("*",) if "*" in proxies else tuple(str(ip_network(each, strict=False)) for each in proxies)
        except ValueError:
            raise ValueError("must list addresses or networks like 10.0.0.0/8, or be *") from None

    @field_validator("cors_origins")
    @classmethod
    def _spell_as_browsers_do(cls, origins: tuple[str, ...]) -> tuple[str, ...]:
        """Drop a last slash and a default port."""
        for origin in origins:
            if not re.fullmatch(r"https?://([\w.-]+|\[[\da-f:]+\])(:\d+)?/?", origin, re.ASCII):
                raise ValueError(f"must list origins like https://dash.example.com, with no path or *; not {origin!r}")
        return tuple(re.sub(r"^(http:.*):80$|^(https:.*):443$", r"\1\2", each.rstrip("/")) for each in origins)

    @field_validator("webhook_secret")
    @classmethod
    def _require_base64(cls, secret: SecretStr | None) -> SecretStr | None:
        if secret and len(base64.b64decode(secret.get_secret_value().removeprefix("whsec_"), validate=True)) < 24:
            raise ValueError("must be whsec_ and then at least 24 bytes in base64")
        return secret

    @property
    def sqlalchemy_url(self) -> str:
        return self.database_url or f"sqlite:///{self.data_dir.expanduser().resolve() / 'longlift.sqlite3'}"
