"""Sends runs to the workers of a Dask scheduler. This is the only module that uses the network."""

import logging
import pickle
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import ExitStack, contextmanager
from typing import Any

from tppquant import __version__
from tppquant.errors import TppquantError
from tppquant.sources import code_digest

CONNECT_SECONDS = 15.0


class Cluster:
    def __init__(self, client: Any) -> None:
        self._client = client
        self._executor = client.get_executor(pure=False)

    def capacity(self) -> int:
        """How many runs to have under way: enough that no worker waits, and that an adaptive cluster grows."""
        if self._client.status != "running":
            raise ConnectionError
        return 2 * sum(self._client.nthreads().values()) + 2

    def submit(self, call: Callable[[], Any]) -> Future[Any]:
        # As bytes, Dask does not search the PSMs for futures, and the scheduler needs no tppquant of its own.
        # The scheduler keeps them, so a run whose worker dies starts again on another.
        def on_worker(pickled: bytes, expected: str) -> Any:
            from tppquant.sources import code_digest

            if (found := code_digest()) != expected:
                raise ImportError(f"it has the code {found}")
            return pickle.loads(pickled)()

        return self._executor.submit(on_worker, pickle.dumps(call, pickle.HIGHEST_PROTOCOL), code_digest())


@contextmanager
def connected(address: str) -> Iterator[Cluster]:
    """Leaving the block withdraws whatever has not run yet. Dask's failures become one message."""
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise TppquantError("--scheduler needs Dask: pip install 'tppquant[cluster]'") from None
    with warnings.catch_warnings(), ExitStack() as stack:
        warnings.filterwarnings("ignore", "Sending large graph")
        logger = logging.getLogger("distributed.client")  # it logs tracebacks for what we report in one line
        stack.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.CRITICAL + 1)
        try:
            client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise TppquantError(f"no Dask scheduler answers at {address}: {error}") from None
        stack.callback(client.close)
        try:
            yield Cluster(client)
        except KilledWorker:
            raise TppquantError(
                f"one run killed every worker of {address} that tried it, most often for lack of memory. "
                "Give the workers more."
            ) from None
        except ImportError as error:
            raise TppquantError(
                f"a worker of {address} lacks tppquant {__version__} with the code {code_digest()}: {error}. "
                "Install the same for all, and start the workers anew."
            ) from None
        except (CancelledError, OSError):
            raise TppquantError(f"the connection to the Dask scheduler at {address} was lost") from None
