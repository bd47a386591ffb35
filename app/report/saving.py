"""A report that leaves the service."""

import re

# Users' text is escaped, so it cannot open or close this element.
_LINKS = re.compile(rb'<nav class="served">.*?</nav>', re.DOTALL)


def without_links(report: bytes) -> bytes:
    """For a copy on disk, from which the links to the service would lead nowhere."""
    return _LINKS.sub(b"", report)
