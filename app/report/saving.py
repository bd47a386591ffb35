"""A report that leaves the service."""

import re

# Users' text is escaped, so it cannot open or close this element.
_LINKS = re.compile(rb'<nav class="served">.*?</nav>', re.DOTALL)


def without_links(report: bytes) -> bytes:
    """Remove the links to the service, which would lead nowhere from a copy on disk."""
    return _LINKS.sub(b"", report)
