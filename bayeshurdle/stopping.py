"""Lets a signal handler ask a running sampler to hand over the chains that it has finished."""

from dataclasses import dataclass


@dataclass
class StopRequest:
    """Signals belong to the whole process, so there is one of these."""

    #: True while the caller has a use for a posterior with fewer chains.
    keeps_chains: bool = False
    #: True while a sampler looks at `signal` often enough for a handler to leave it the request.
    is_watched: bool = False
    #: The number of the signal that asked for the stop.
    signal: int | None = None


REQUEST = StopRequest()
