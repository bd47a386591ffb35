"""Named steps, and the executor that runs them.

A step is a function of an executor, an argument that all its calls share, and one item. Its arguments and its output
are plain data, as its annotations describe them, so that a call can be stored and run by another worker.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Output = TypeVar("Output")


class Store(Protocol):
    """One dataset's bytes, by folder and name."""

    def put(self, blobs: Mapping[tuple[str, str], bytes]) -> None: ...

    def get(self, folder: str, names: Iterable[str] | None = None) -> dict[str, bytes]: ...


@dataclass(frozen=True)
class Stage:
    """What a job is said to be doing, and the span of its progress that this covers."""

    name: str
    start: float
    end: float


@dataclass(frozen=True)
class Step(Generic[Shared, Item, Output]):
    name: str
    stage: Stage
    function: Callable[["Executor", Shared, Item], Output]


STEPS: dict[str, Step[Any, Any, Any]] = {}


def step(
    name: str, stage: Stage
) -> Callable[[Callable[["Executor", Shared, Item], Output]], Step[Shared, Item, Output]]:
    def register(function: Callable[["Executor", Shared, Item], Output]) -> Step[Shared, Item, Output]:
        STEPS[name] = Step(name, stage, function)
        return STEPS[name]

    return register


class Executor:
    """Runs every call here and now. A job's own executor may also hand calls to other workers."""

    def __init__(self, stores: Callable[[str], Store], check: Callable[[], None] = lambda: None) -> None:
        self.store = stores  # by dataset id
        self.check = check  # raises once the work is no longer wanted

    def map(
        self,
        step: Step[Shared, Item, Output],
        shared: Shared,
        items: Sequence[Item],
        *,
        distribute: bool = False,
        label: str = "",
    ) -> Iterator[Output]:
        """Yield each item's output, in order. A job that maps a step twice gives each use its own `label`."""
        inner = Executor(self.store, self.check)
        for done, item in enumerate(items):
            self.report(step.stage, done / len(items))
            yield step.function(inner, shared, item)

    def report(self, stage: Stage, share_done: float) -> None:
        self.check()

    def record_spec(self, spec: dict[str, Any]) -> None:
        """Publish defaults that only the data could settle."""
