"""An executor that holds steps to the rules of a job's own, with no database."""

from app.jobs.codec import annotations_of, decode, encode
from app.steps import Executor


def round_trip(value, annotation):
    return decode(encode(value, annotation), annotation)


class RoundTripExecutor(Executor):
    """Stores and reads back every argument and output. `mapped` lists each map's step name and label."""

    def __init__(self, stores, check=lambda: None):
        super().__init__(stores, check)
        self.mapped = []

    def map(self, step, shared, items, *, distribute=False, label=""):
        if (step.name, label) in self.mapped:
            raise RuntimeError(f"The step {step.name!r} was mapped twice with the label {label!r}.")
        self.mapped.append((step.name, label))
        shared_type, item_type, output_type = annotations_of(step)
        outputs = super().map(step, round_trip(shared, shared_type), [round_trip(item, item_type) for item in items])
        return (round_trip(output, output_type) for output in outputs)
