"""Calls a longlift service. The replies' types are in `longlift_client.models`."""

from longlift_client._client import Client
from longlift_client._errors import LongliftError, WaitTimeoutError

__all__ = ["Client", "LongliftError", "WaitTimeoutError"]
