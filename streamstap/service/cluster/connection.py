"""From ``local:N`` or a scheduler's address to a Dask client whose workers can run this program."""

import logging
import os
import re
import signal
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import metadata
from typing import TYPE_CHECKING, Any

from streamstap.io.logs import configure_logging
from streamstap.model.errors import InputError
from streamstap.model.extras import require_extra

if TYPE_CHECKING:
    from distributed import Client

MAX_LOCAL_WORKERS = 256
CONNECT_TIMEOUT_S = 10  # unless Dask's own distributed.comm.timeouts.connect is set
WORKER_WAIT_S = 30


@contextmanager
def connect(cluster: str) -> Iterator["Client"]:
    """Yield a client with at least one worker. A ``local:N`` cluster lives only as long as the block.

    Unless the caller handles SIGTERM itself, it raises KeyboardInterrupt, so that the cluster is closed.
    TLS comes from Dask's own configuration. Raises InputError if the cluster cannot be used.
    """
    workers = local_workers(cluster)
    require_extra("cluster", "--cluster")
    import distributed  # noqa: F401  (it sets its own log levels as it is imported)

    with ExitStack() as stack:
        stack.enter_context(_quiet())
        client = _join(cluster, stack) if workers is None else _start(workers, stack)
        yield client


def local_workers(cluster: str) -> int | None:
    """Return the N of ``local:N``, or None for an address. Raises InputError for anything else."""
    if match := re.fullmatch(r"local:([0-9]{1,9})", cluster):
        if not 1 <= int(match[1]) <= MAX_LOCAL_WORKERS:
            raise InputError(f"--cluster {cluster}: give from 1 to {MAX_LOCAL_WORKERS} workers")
        return int(match[1])
    match = re.fullmatch(
        r"((tcp|tls)://)?(?!local:)([\w.-]+|\[[0-9a-fA-F:.]+\]):(?P<port>[0-9]{1,5})", cluster
    )
    if not match or not 0 < int(match["port"]) < 1 << 16:
        raise InputError(
            f"--cluster is {cluster!r}, but must be local:N for N workers on this machine,"
            " or a Dask scheduler's address, as tcp://HOST:PORT or tls://HOST:PORT"
        )
    return None


def dask_setup(_worker: object) -> None:
    """Prepare a local worker's process. Dask calls this by name, after each restart too."""
    # Ctrl-C reaches the whole process group, but the order of closing is for the client to choose.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)  # standard output is the reports' alone
    configure_logging()


def _start(workers: int, stack: ExitStack) -> "Client":
    from distributed import Client, LocalCluster

    # Left to its defaults, Dask serves HTTP on a fixed port of every interface.
    http = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    local = LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address=None,
        worker_dashboard_address=None,
        scheduler_kwargs=http,
        silence_logs=logging.CRITICAL,
        # Dask would count mapped files as the worker's own memory, and pause it with nothing to spill.
        memory_limit=0,
        preload=[__name__],
    )
    stack.enter_context(local)
    client: Client = stack.enter_context(Client(local, set_as_default=False))
    return client


def _join(address: str, stack: ExitStack) -> "Client":
    import dask
    from distributed import Client, Security

    key = "distributed.comm.timeouts.connect"
    defaults: dict[str, Any] = dask.config.merge(*dask.config.defaults)
    chosen = dask.config.get(key) != dask.config.get(key, config=defaults)
    try:
        # Dask finds this out too, but its client then hangs as it is discarded.
        tls = Security().get_connection_args("client")
        scheme = (
            address.partition("://")[0]
            if "://" in address
            else dask.config.get("distributed.comm.default-scheme")
        )
        if scheme == "tls" and tls["ssl_context"] is None:
            raise ValueError("no TLS certificate is configured")
        if scheme != "tls" and tls["require_encryption"]:
            raise ValueError("Dask's configuration requires a tls:// address")
        client = Client(
            address, timeout=dask.config.get(key) if chosen else CONNECT_TIMEOUT_S, set_as_default=False
        )
    except (OSError, RuntimeError, TypeError, ValueError, ImportError) as error:
        cause = re.sub(r"^in <.*?>: ", "", " ".join(str(error.__cause__ or error).split()))
        raise InputError(
            f"cannot reach a Dask scheduler at {address} ({cause}); check that it runs there, and for"
            " tls:// that distributed.comm.tls is set in Dask's configuration"
        ) from None
    stack.enter_context(client)
    try:
        client.wait_for_workers(1, timeout=WORKER_WAIT_S)
    except TimeoutError:
        raise InputError(f"the scheduler at {address} has no workers; start some with: dask worker") from None
    _check_versions(client)
    return client


def _check_versions(client: "Client") -> None:
    # Nested, so that it travels whole, to a worker that cannot import this module.
    def installed() -> str | None:
        from importlib import metadata

        try:
            return metadata.version("streamstap")
        except metadata.PackageNotFoundError:
            return None

    ours = metadata.version("streamstap")
    for worker, theirs in sorted(client.run(installed, on_error="return").items()):
        if isinstance(theirs, Exception):
            raise InputError(
                f"the worker at {worker} cannot run our code ({theirs!r}); give it the same Python and Dask"
            )
        if theirs != ours:
            has = "lacks streamstap" if theirs is None else f"has streamstap {theirs}"
            raise InputError(f"the worker at {worker} {has}; install streamstap[cluster]=={ours} on each")


@contextmanager
def _quiet() -> Iterator[None]:
    """Hold back Dask's own log and warnings: callers report what bears on the results."""
    names = ("distributed", "distributed.client", "tornado", "tornado.application")  # each has its own level
    loggers = [logging.getLogger(name) for name in names]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module=r"distributed(\.|$)")
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
