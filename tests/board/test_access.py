from base64 import b64encode

import pytest

from pitwatch.board.access import Access
from pitwatch.messages.errors import PitwatchError
from tests.board.support import TOKEN, BoardService, publish


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "board.example"])
def test_beyond_loopback_it_needs_a_token_or_the_word_to_go_without(host):
    with pytest.raises(PitwatchError, match="--no-token"):
        Access(host)
    assert not Access(host, TOKEN).accepts("")
    assert Access(host, open_to_all=True).accepts("")


@pytest.mark.parametrize("host", ["127.0.0.1", "::1", "localhost"])
def test_loopback_needs_none(host):
    assert Access(host).accepts("")


@pytest.mark.parametrize("token", ["", "short", f"{TOKEN} {TOKEN}"])
def test_a_weak_token_is_refused(token):
    with pytest.raises(PitwatchError, match="at least 16"):
        Access("127.0.0.1", token)


def test_a_token_and_no_token_contradict_each_other():
    with pytest.raises(PitwatchError, match="choose one"):
        Access("127.0.0.1", TOKEN, open_to_all=True)


async def test_a_token_guards_all_but_the_probes(broker, tmp_path):
    await publish(broker.connection)
    (tmp_path / "token").write_text(f"{TOKEN}\n")
    flags = ("--brokers", broker.address, "--token-file", tmp_path / "token")
    with BoardService(tmp_path, *flags, "--log-level", "debug") as board:
        await board.ready()
        for path in ("/", "/api/v1/state", "/api/v1/events", "/metrics", "/unknown"):
            assert (await board.get(path))[0] == 401
        for authorization, status in [
            (f"Bearer {TOKEN}", 200),
            (f"Basic {b64encode(f'anyone:{TOKEN}'.encode()).decode()}", 200),
            (f"Bearer {TOKEN}x", 401),
            ("Bearer é", 401),
            ("Basic ???", 401),
            (TOKEN, 401),
        ]:
            assert (await board.get("/metrics", {"Authorization": authorization}))[0] == status
        assert (await board.get("/healthz"))[0] == 200
    assert TOKEN not in board.stderr


async def test_with_no_token_it_answers_only_to_loopback_names(board):
    for host, status in [("localhost:1", 200), ("[::1]:1", 200), ("board.example", 403)]:
        assert (await board.get("/api/v1/state", {"Host": host}))[0] == status
