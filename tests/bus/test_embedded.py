import socket

from pitwatch.bus.embedded import EmbeddedBroker, is_listening
from tests.support.services import Service, eventually, pitwatch


async def port_of(broker):
    await eventually(lambda: broker.stdout.endswith("\n"), "the address")
    host, port = broker.stdout.strip().split(":")
    assert host == "127.0.0.1"
    assert is_listening(int(port))
    return int(port)


def test_the_broker_is_gone_after_its_block():
    with EmbeddedBroker() as broker:
        assert is_listening(broker.port)
    assert not is_listening(broker.port)


async def test_sigterm_stops_the_command_and_the_broker(tmp_path):
    with Service(tmp_path, "broker", "--port", 0) as broker:
        port = await port_of(broker)
        assert await broker.stop() == 0
        assert not is_listening(port)


async def test_the_broker_does_not_outlive_a_parent_that_is_killed(tmp_path):
    with Service(tmp_path, "broker", "--port", 0) as broker:
        port = await port_of(broker)
        broker.kill()
        await eventually(lambda: not is_listening(port), "the orphan to end")


def test_a_port_in_use_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        result = pitwatch("broker", "--port", port)
    assert result.returncode == 2
    assert f"cannot listen on port {port}".encode() in result.stderr
