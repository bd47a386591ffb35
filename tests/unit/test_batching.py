import asyncio
import threading

import pytest

from app.api.batching import Batcher


def test_callers_share_a_query_but_never_one_that_began_before_they_asked():
    batches, began, may_end = [], threading.Event(), threading.Event()

    def look_up(items):
        batches.append(items)
        began.set()
        may_end.wait()
        if "bad" in items:
            raise ConnectionError
        return len(batches)

    async def scene():
        batcher = Batcher(look_up)
        first = asyncio.create_task(batcher.including("a"))
        await asyncio.to_thread(began.wait)
        leaver, *later = (asyncio.create_task(batcher.including(each)) for each in "bac")
        await asyncio.sleep(0)
        leaver.cancel()
        may_end.set()
        assert await asyncio.gather(first, *later) == [1, 2, 2]
        with pytest.raises(ConnectionError):
            await batcher.including("bad")
        assert await batcher.including("a") == 4

    asyncio.run(scene())
    assert batches[:2] == [{"a"}, {"a", "b", "c"}]
