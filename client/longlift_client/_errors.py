"""What the client raises."""


class LongliftError(Exception):
    """A refused request, a failed job or upload, or a service that cannot be reached."""

    def __init__(self, code: str, message: str, status: int | None = None) -> None:
        self.args = (code, message)
        self.code = code
        """The service's own, or `unreachable`, `unexpected_reply` or `wait_timed_out`."""
        self.message = message
        self.status = status
        """Of the HTTP reply, if that was the error."""
        self.job_id: str | None = None
        self.dataset_id: str | None = None

    def __str__(self) -> str:
        about = f", job {self.job_id}" if self.job_id else f", dataset {self.dataset_id}" if self.dataset_id else ""
        return f"{self.message} ({self.code}{about})"


class WaitTimeoutError(LongliftError, TimeoutError):
    """The work goes on in the service. Wait again with `result(error.job_id)` or `dataset(error.dataset_id)`."""
