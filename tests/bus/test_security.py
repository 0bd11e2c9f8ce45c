"""TLS and SASL on Apache Kafka, with a throw-away CA and a synthetic login."""

import subprocess
from dataclasses import replace

import pytest

from pitwatch import Connection, PitwatchError
from pitwatch.bus.topics import ensure_topics
from tests.support.apache import PASSWORD
from tests.support.brokers import connection_environment
from tests.support.services import ProcessorService, all_processed, pitwatch
from tests.support.synthetic import synthetic_market


@pytest.mark.parametrize("login", ["certificate", "PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"])
async def test_every_command_works_over_tls_and_prints_no_secret(secure_kafka, login, tmp_path):
    secure = secure_kafka.mutual_tls() if login == "certificate" else secure_kafka.sasl(login)
    env = connection_environment(secure)
    day = synthetic_market().write(tmp_path / "day.jsonl")
    results = [pitwatch("topics", env=env), pitwatch("publish", day, env=env)]
    with ProcessorService(tmp_path, "--log-level", "debug", env=env) as processor:
        await all_processed(secure, processor)
        assert await processor.stop() == 0
    results += [pitwatch("verify", env=env), pitwatch("tail", "--no-follow", env=env)]
    assert [result.returncode for result in results] == [0, 0, 0, 0]
    assert b'"type":"halt"' in results[-1].stdout
    said = processor.stderr + "".join((each.stdout + each.stderr).decode() for each in results)
    assert PASSWORD not in said


@pytest.mark.parametrize("mechanism", ["PLAIN", "SCRAM-SHA-512"])
def test_a_wrong_password_is_explained_and_not_repeated(secure_kafka, mechanism):
    env = connection_environment(secure_kafka.sasl(mechanism, password="mistyped-secret"))
    result = pitwatch("run", "--metrics-port", 0, "--log-level", "debug", env=env)
    assert result.returncode == 2
    assert b"refused the login of 'desk'" in result.stderr
    assert b"mistyped-secret" not in result.stderr


async def test_a_broker_whose_ca_is_unknown_is_not_trusted(secure_kafka):
    with pytest.raises(PitwatchError, match="is not trusted"):
        await ensure_topics(replace(secure_kafka.sasl("PLAIN"), tls=True, tls_ca=None))


async def test_a_broker_under_another_name_is_not_trusted(secure_kafka):
    secure = secure_kafka.sasl("PLAIN")
    renamed = replace(secure, brokers=secure.brokers.replace("127.0.0.1", "localhost"))
    with pytest.raises(PitwatchError, match=r"is not trusted: .*mismatch"):
        await ensure_topics(renamed)


async def test_forgetting_tls_or_the_certificate_is_explained(secure_kafka):
    secure = secure_kafka.mutual_tls()
    for lacking in (Connection(secure.brokers), replace(secure, tls_cert=None, tls_key=None)):
        with pytest.raises(PitwatchError, match="does it want TLS, a client certificate or SASL"):
            await ensure_topics(lacking)


def test_an_encrypted_key_needs_its_password(secure_kafka, tmp_path):
    secure, locked = secure_kafka.mutual_tls(), tmp_path / "locked.key"
    lock = ["openssl", "pkey", "-in", secure.tls_key, "-aes128", "-passout", "pass:synthetic"]
    subprocess.run([*lock, "-out", locked], check=True)
    env = connection_environment(replace(secure, tls_key=locked))
    assert b"needs PITWATCH_TLS_KEY_PASSWORD" in pitwatch("topics", env=env).stderr
    assert pitwatch("topics", env=env | {"PITWATCH_TLS_KEY_PASSWORD": "synthetic"}).returncode == 0
