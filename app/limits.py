"""What a dataset may hold. docs/data.md states the same figures."""

from app.errors import InvalidError

MAX_ROWS = 2_000_000_000
MAX_COLUMNS = 5_000
MAX_METRICS = 200
MAX_ARMS = 50
MAX_HISTORY_ARMS = 4_000  # labels, over all the experiments of a history
MAX_SUMMED_CELLS = {"buckets": 80_000_000, "snapshots": 14_000_000}  # such a file is held whole
MAX_PERIODS = 1_000
MAX_LEVELS = 200
MAX_STRATA = 200  # combinations of levels, entry cohorts included
MAX_COHORTS = 30
MAX_LINE_BYTES = 2**20
MAX_NAME_LENGTH = 200
MAX_PATH_LENGTH = 1024  # A part's path may hold Hive's columns, and object stores allow this much.
MAX_UNPACKED_BYTES = 64 * 2**30
# Real exports pack 5 to 50 times. Any file may unpack to the allowance, which is also a workbook's limit.
MAX_PACKING, UNPACKED_ALLOWANCE = 200, 512 * 2**20
MAX_SHEET_CELLS = 15_000_000
MAX_PARTS = 1_000
MAX_LAYERS = 3  # of compression and archives, one inside another
MAX_DEPTH = 32  # of fields inside fields
MAX_JSON_OBJECT_BYTES = 64 * 2**20  # an object that wraps the rows is held whole


def require(amount: int, limit: int, what: str, advice: str) -> None:
    if amount > limit:
        raise InvalidError("limit_exceeded", f"The file has more than {limit:,} {what}, the limit. {advice}")


class Allowance:
    """How far an upload may unpack, over all its parts and layers."""

    def __init__(self, packed_bytes: int) -> None:
        self._limit = min(MAX_UNPACKED_BYTES, max(UNPACKED_ALLOWANCE, MAX_PACKING * packed_bytes))
        self._spent = 0

    def require(self, size: int) -> None:
        require(self._spent + size, self._limit, "bytes when unpacked", "Upload it unpacked, or as Parquet.")

    def spend(self, size: int) -> None:
        self.require(size)
        self._spent += size


def require_few_parts(parts: int) -> None:
    require(parts, MAX_PARTS, "parts", "Export fewer, larger ones.")
