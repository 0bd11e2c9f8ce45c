import logging

import click
import orjson
import pytest
from click.testing import CliRunner

from pitwatch import Connection, PitwatchError
from pitwatch.cli.connection import connection_options
from pitwatch.logs import JsonFormatter, RepeatFilter

SECRET = "synthetic-secret"


def connection_from(*arguments, **environment):
    @click.command()
    @connection_options
    def command(connection):
        return connection

    result = CliRunner().invoke(
        command, arguments, env=environment, standalone_mode=False, catch_exceptions=False
    )
    return result.return_value


@pytest.mark.parametrize(
    ("settings", "protocol"),
    [
        ({}, "PLAINTEXT"),
        ({"tls": True}, "SSL"),
        ({"sasl_mechanism": "PLAIN", "sasl_username": "a", "sasl_password": "b"}, "SASL_PLAINTEXT"),
        (
            {"tls": True, "sasl_mechanism": "PLAIN", "sasl_username": "a", "sasl_password": "b"},
            "SASL_SSL",
        ),
    ],
)
def test_the_protocol_follows_from_the_settings(settings, protocol):
    assert Connection(**settings).client_options()["security_protocol"] == protocol


@pytest.mark.parametrize("brokers", ["", "a:b", "a:70000", "a:1,,b:2", "kafka://a:1", "a b:1"])
def test_a_bad_address_is_refused(brokers):
    with pytest.raises(PitwatchError, match="is not HOST:PORT"):
        Connection(brokers)


def test_a_password_in_the_address_is_refused_without_being_repeated():
    with pytest.raises(PitwatchError) as error:
        Connection(f"desk:{SECRET}@127.0.0.1:9092")
    assert SECRET not in str(error.value)


@pytest.mark.parametrize(
    ("settings", "advice"),
    [
        ({"sasl_username": "desk"}, "needs a mechanism"),
        ({"sasl_mechanism": "PLAIN", "sasl_username": "desk"}, "PITWATCH_SASL_PASSWORD"),
        ({"sasl_mechanism": "GSSAPI"}, "one of PLAIN"),
        ({"tls_key": "client.key"}, "needs its certificate"),
    ],
)
def test_half_a_login_is_refused(settings, advice):
    with pytest.raises(PitwatchError, match=advice):
        Connection(**settings)


def test_a_file_that_is_no_certificate_is_named(tmp_path):
    (tmp_path / "ca.pem").write_text("not PEM")
    with pytest.raises(PitwatchError, match=r"ca\.pem: cannot load the CA"):
        Connection(tls_ca=tmp_path / "ca.pem").client_options()


def test_the_password_comes_from_the_environment_and_stays_out_of_repr():
    connection = connection_from(
        "--sasl-mechanism=scram-sha-512",
        PITWATCH_SASL_USERNAME="desk",
        PITWATCH_SASL_PASSWORD=SECRET,
    )
    assert (connection.sasl_mechanism, connection.sasl_password) == ("SCRAM-SHA-512", SECRET)
    assert SECRET not in repr(connection)


def test_a_password_file_prevails_and_loses_only_its_line_end(tmp_path):
    (tmp_path / "password").write_text(f" {SECRET} \n")
    connection = connection_from(
        "--sasl-mechanism=PLAIN",
        "--sasl-username=desk",
        f"--sasl-password-file={tmp_path / 'password'}",
        PITWATCH_SASL_PASSWORD="another",
    )
    assert connection.sasl_password == f" {SECRET} "


def test_a_log_entry_is_one_json_line_whatever_it_quotes():
    record = logging.makeLogRecord(
        {"name": "pitwatch.x", "levelname": "INFO", "msg": "a\nb", "created": 1.5, "partition": 3}
    )
    line = JsonFormatter().format(record)
    assert "\n" not in line
    assert orjson.loads(line) == {
        "ts": "1970-01-01T00:00:01.500Z",
        "level": "info",
        "logger": "pitwatch.x",
        "message": "a\nb",
        "partition": 3,
    }


@pytest.mark.parametrize(
    ("name", "passed"), [("aiokafka", [100, 110]), ("pitwatch", [100, 105, 110])]
)
def test_only_a_librarys_repeats_are_thinned(name, passed):
    thinning = RepeatFilter()
    records = [logging.makeLogRecord({"name": name, "created": at}) for at in (100, 105, 110)]
    assert [record.created for record in records if thinning.filter(record)] == passed
