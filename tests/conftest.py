import pytest
from threadpoolctl import threadpool_limits

from app.analysis import comparisons
from app.contracts.results import Verdict
from tests.support.data import autoregressive, csv_bytes
from tests.support.stack import Postgres, Stack

threadpool_limits(1)


@pytest.fixture(scope="session")
def postgres():
    cluster = Postgres()
    yield cluster
    cluster.close()


@pytest.fixture(scope="session")
def embedded(tmp_path_factory):
    with Stack(tmp_path_factory.mktemp("embedded")) as stack:
        yield stack


@pytest.fixture(scope="session")
def celery(tmp_path_factory, postgres):
    with Stack(tmp_path_factory.mktemp("celery"), postgres) as stack:
        yield stack


@pytest.fixture(scope="session", params=["embedded", "celery"])
def stack(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(scope="session")
def api(stack):
    return stack.api


@pytest.fixture(scope="session")
def small_csv():
    return csv_bytes(autoregressive())


@pytest.fixture(scope="session")
def dataset(api, small_csv):
    return api.upload(small_csv)


@pytest.fixture
def no_verdicts(monkeypatch):
    """For tests that forecast hundreds of times and read only the figures."""
    monkeypatch.setattr(comparisons, "_verdict", lambda *_: Verdict(level="unreliable", reasons=[]))
