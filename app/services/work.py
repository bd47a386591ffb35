"""What the analysis runs on until its parts are named steps. It runs everything here and now."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from app.steps import Store

Item = TypeVar("Item")
Output = TypeVar("Output")


class Work:
    def __init__(
        self,
        stores: Callable[[str], Store],
        check: Callable[[], None] = lambda: None,
        record_spec: Callable[[dict[str, Any]], None] = lambda _: None,
    ) -> None:
        self.store, self.check, self.record_spec = stores, check, record_spec

    def map(
        self,
        stage: str,
        function: Callable[["Work", Item], Output],
        items: Sequence[Item],
        until: float,
        spread: bool = False,
    ) -> Iterator[Output]:
        for item in items:
            self.check()
            yield function(self, item)
