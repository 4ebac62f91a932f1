"""For `dask worker --preload-nanny`: wait for the scheduler, however long its pod takes to start.

A nanny gives up after 30 s, and Kubernetes then restarts it with pauses of up to five minutes. A longer timeout of
Dask's would also apply to dead peers, and its pauses between tries grow as long as the wait has been.
"""

import logging

from distributed import Nanny
from distributed.comm.core import FatalCommClosedError, connect

_ATTEMPT_SECONDS = 10
_log = logging.getLogger("distributed.nanny")


async def dask_setup(nanny: Nanny) -> None:
    _log.info("Waiting for the scheduler at %s", nanny.scheduler.address)
    while True:
        try:
            comm = await connect(nanny.scheduler.address, timeout=_ATTEMPT_SECONDS, **nanny.connection_args)
        except FatalCommClosedError:  # such as wrong keys
            raise
        except OSError as error:
            _log.info("The scheduler doesn't answer yet: %r", error.__cause__ or error)
        else:
            await comm.close()
            return
