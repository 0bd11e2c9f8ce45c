import pytest

from tests.board.support import BoardService, publish


@pytest.fixture
async def board(broker, tmp_path):
    """A ready board on empty topics."""
    await publish(broker.connection)
    with BoardService(tmp_path, "--brokers", broker.address) as service:
        yield await service.ready()
