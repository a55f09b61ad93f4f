"""Which of Flower's strategies can work from a mean."""

from __future__ import annotations

from flwr.serverapp import strategy as stock
from flwr.serverapp.strategy import Strategy

from .._errors import ConfigError
from ._replies import log


def unwrap(strategy: Strategy) -> list[Strategy]:
    """A strategy and all that it wraps, from the outside in. Each must need only the mean."""
    name = type(strategy).__name__
    if not isinstance(strategy, Strategy):
        raise ConfigError(
            f"{name} is not of the Message API: use a strategy from flwr.serverapp.strategy, "
            "and @app.train() in place of a NumPyClient"
        )
    if type(strategy) not in _NEED_ONLY_THE_MEAN and not getattr(
        strategy, "needs_only_mean", False
    ):
        why = next((why for kinds, why in _REFUSED if isinstance(strategy, kinds)), _UNKNOWN)
        raise ConfigError(f"{name} cannot work from a sum of updates: {why}")
    if type(strategy).start is not Strategy.start:
        log.warning("%s's own start is not run: SecureAggregation runs Flower's usual loop", name)
    inner = getattr(strategy, "strategy", None)
    return [strategy] if inner is None else [strategy, *unwrap(inner)]


_NEED_ONLY_THE_MEAN = (
    stock.FedAvg,
    stock.FedAvgM,
    stock.FedProx,
    stock.FedAdam,
    stock.FedYogi,
    stock.FedAdagrad,
    stock.DifferentialPrivacyClientSideFixedClipping,
    stock.DifferentialPrivacyClientSideAdaptiveClipping,
)
_REFUSED: list[tuple[tuple[type, ...], str]] = [
    ((stock.Krum, stock.MultiKrum, stock.Bulyan), "it compares the nodes' updates with each other"),
    ((stock.FedMedian, stock.FedTrimmedAvg), "it sorts the nodes' values"),
    ((stock.QFedAvg,), "it weights each node's update by that node's loss"),
    ((stock.FedXgbBagging, stock.FedXgbCyclic), "it collects each node's trees"),
    (
        (
            stock.DifferentialPrivacyServerSideFixedClipping,
            stock.DifferentialPrivacyServerSideAdaptiveClipping,
        ),
        "it clips each node's update; use the client-side wrapper, with its mod",
    ),
]
_UNKNOWN = (
    "it is not known to need only their weighted mean. If it does, "
    "say so with needs_only_mean = True in its class"
)
