"""`pitwatch run`"""

import logging
from pathlib import Path

import click

from pitwatch.bus.settings import Connection
from pitwatch.cli.collector import collect_rarely
from pitwatch.cli.connection import connection_options, log_level_option, run_until_signal
from pitwatch.cli.options import grace_option, option, rulebook_option
from pitwatch.logs import configure_logging
from pitwatch.processor.endpoints import DEFAULT_METRICS_PORT, serve_endpoints
from pitwatch.processor.service import Processor
from pitwatch.processor.settings import RECOVERIES, Recovery, Settings
from pitwatch.rulebook import load_rulebook

log = logging.getLogger(__name__)


@click.command("run")
@option(
    "--no-transactions",
    is_flag=True,
    help="For the embedded broker. A crash can then repeat an event, but never loses one.",
)
@option(
    "--metrics-port",
    type=click.IntRange(0, 65535),
    default=DEFAULT_METRICS_PORT,
    help="For /metrics, /healthz and /readyz. 0 takes any free port, and logs it.",
)
@option("--metrics-host", default="127.0.0.1", metavar="ADDRESS", help="Where to serve them.")
@rulebook_option
@grace_option
@option(
    "--no-timestamp-check",
    is_flag=True,
    help="Accept records that are more than a minute ahead of their Kafka timestamp.",
)
@option(
    "--recover",
    type=click.Choice(RECOVERIES),
    multiple=True,
    help="Go past an obstacle that stopped the processor. Its message names the choice.",
)
@option(
    "--session-timeout-ms",
    type=click.IntRange(1000, 300_000),
    default=Settings.session_timeout_ms,
    help="How long a silent processor keeps its partitions.",
)
@option(
    "--snapshot-seconds",
    type=click.FloatRange(0, 3600),
    default=Settings.snapshot_seconds,
    help="The longest time between snapshots. A restart after a crash runs that input again.",
)
@log_level_option
@connection_options
def command(
    connection: Connection,
    no_transactions: bool,
    metrics_port: int,
    metrics_host: str,
    rulebook_dirs: tuple[Path, ...],
    grace_ms: int,
    no_timestamp_check: bool,
    recover: tuple[Recovery, ...],
    session_timeout_ms: int,
    snapshot_seconds: float,
    log_level: str,
) -> None:
    """Run the processor: ticks in, events out, exactly once.

    It creates missing topics and resumes from its checkpoint. Several processors share the
    partitions between them. SIGTERM or Ctrl-C commits and stops.
    """
    configure_logging(log_level)
    settings = Settings(
        transactions=not no_transactions,
        grace_ns=grace_ms * 10**6,
        check_timestamps=not no_timestamp_check,
        recover=frozenset(recover),
        session_timeout_ms=session_timeout_ms,
        snapshot_seconds=snapshot_seconds,
    )
    processor = Processor(connection, load_rulebook(rulebook_dirs), settings)
    collect_rarely()
    with serve_endpoints(processor.metrics, metrics_host, metrics_port) as port:
        log.info("serving metrics", extra={"host": metrics_host, "port": port})
        run_until_signal(processor.run)
