"""Secure aggregation for NVIDIA FLARE's FedAvg, on a sum-only key.

    recipe = FedAvgRecipe(..., aggregator=paillierd.flare.SecureAggregator(endpoint, "model"))
    recipe.add_client_output_filter(paillierd.flare.ContributionFilter(8, 1e-6, 10, 500), ["train"])

The server learns each round's mean, and no site's update. No site holds a private key of the sum.
"""

from __future__ import annotations

import logging
import math
import numbers
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from nvflare.apis.dxo import DXO, DataKind, MetaKey, from_shareable
from nvflare.apis.event_type import EventType
from nvflare.apis.filter import Filter
from nvflare.apis.fl_constant import FLContextKey, ReturnCode
from nvflare.apis.fl_context import FLContext
from nvflare.apis.shareable import ReservedHeaderKey, Shareable, make_reply
from nvflare.app_common.abstract.fl_model import FLModel, ParamsType
from nvflare.app_common.aggregators.model_aggregator import ModelAggregator
from nvflare.app_common.app_constant import AppConstants
from nvflare.app_common.app_event_type import AppEventType

from ._averaging.node import Encoder, Keys, Task, Update, digest
from ._averaging.schema import Model
from ._averaging.server import Received, Round, restore_integers
from ._client import Client
from ._connection import Tls
from ._errors import ConfigError, Error, FormatError
from ._key import Key
from ._layout import Layout
from ._split_key import SplitKey

__all__ = ["ContributionFilter", "SecureAggregator"]

_log = logging.getLogger(__name__)


class ContributionFilter(Filter):  # type: ignore[misc]
    """A site's result filter that turns every result into a contribution to a sum, or an error.

    Its keys never come from the job. They are `public.json` and `SITE.key`, in the folder
    `local/paillierd` of the site's workspace.

    Args:
        bound: The largest magnitude of a value of the model. Larger ones are clipped, and the
            server warns of them.
        precision: The step that weighted values are rounded to.
        max_sites: The most sites in a round.
        max_weight: The most steps that a site reports for a round. More count as that many.
        max_metrics: The most numbers among all the sites' metrics.
    """

    def __init__(
        self,
        bound: float,
        precision: float,
        max_sites: int,
        max_weight: float,
        max_metrics: int = 100,
    ) -> None:
        super().__init__()
        # FLARE writes a job's configuration from the attributes that are named as arguments.
        self._bound, self._precision, self._max_sites = bound, precision, max_sites
        self._max_weight, self._max_metrics = max_weight, max_metrics
        layout = Layout(bound=bound, precision=precision, addends=max_sites)
        self._encoder = Encoder(layout, max_weight, max_metrics)

    def handle_event(self, event_type: str, fl_ctx: FLContext) -> None:
        """Notes each task before training can change it. By `process`, FLARE has dropped it."""
        if event_type == EventType.AFTER_TASK_DATA_FILTER:
            name, data = map(fl_ctx.get_prop, (FLContextKey.TASK_NAME, FLContextKey.TASK_DATA))
            task: Task | Exception
            try:
                task = _read_task(name, data)
            except Exception as error:
                task = error
            fl_ctx.set_prop(_TASK, task, private=True, sticky=False)

    def process(self, shareable: Shareable, fl_ctx: FLContext) -> Shareable:
        try:
            task = fl_ctx.get_prop(_TASK, ConfigError(_NO_EVENTS))
            fl_ctx.remove_prop(_TASK, force_removal=True)
            if isinstance(task, Exception):
                raise task
            folder = Path(fl_ctx.get_workspace().get_site_config_dir(), "paillierd")
            own = folder / f"{fl_ctx.get_identity_name()}.key"
            keys = Keys.load(str(folder / "public.json"), str(own))
            contribution = self._encoder.contribute(keys, task, _read_update(shareable, task.model))
        except Exception:
            # FLARE's own `log_exception` also raises an event, which a job may relay to the server.
            _log.exception("This site sends no contribution")
            return make_reply(ReturnCode.EXECUTION_EXCEPTION)
        # FLARE sends arrays in chunks.
        parts = {"context": task.context, "contribution": contribution}
        arrays = {name: np.frombuffer(data, np.uint8) for name, data in parts.items()}
        return DXO(DataKind.WEIGHTS, arrays).to_shareable()


class SecureAggregator(ModelAggregator):  # type: ignore[misc]
    """FedAvg's aggregator, for sites with a `ContributionFilter`.

    Args:
        endpoint: The service, or for a split key a list with each holder's.
        key: The name of a sum-only key, with which the server may aggregate and decrypt.
        tls: The arguments of `paillierd.Tls` as a dict, or a list with one for each holder.
    """

    def __init__(
        self,
        endpoint: str | list[str],
        key: str,
        tls: dict[str, str] | list[dict[str, str]] | None = None,
    ) -> None:
        super().__init__()
        self._endpoint, self._key, self._tls = endpoint, key, tls
        self._round: Round[str] | None = None
        self._received: dict[str, Received] = {}
        self._spool: tempfile.TemporaryDirectory[str] | None = None

    def handle_event(self, event_type: str, fl_ctx: FLContext) -> None:
        """Opens a round as its first task leaves, and names it in every task."""
        super().handle_event(event_type, fl_ctx)
        if event_type == AppEventType.BEFORE_TRAIN_TASK:
            task = fl_ctx.get_prop(AppConstants.TRAIN_SHAREABLE)
            try:
                self._round = self._round or self._open(task)
            except Error as error:
                self.system_panic(f"No round can be opened: {error}", fl_ctx)
                return
            task.set_header(_ROUND, self._round.round)

    def accept_model(self, model: FLModel) -> None:
        site, parts = model.meta["client_name"], model.params
        if set(parts) != {"context", "contribution"} or not _are_arrays(parts):
            self._leave_out(site, "its result is no contribution; give it the ContributionFilter")
            return
        # On disk, so that the server's memory does not grow with the sites.
        self._spool = self._spool or tempfile.TemporaryDirectory()
        path = Path(self._spool.name, site.encode().hex())
        parts["contribution"].tofile(path)
        self._received[site] = Received(parts["context"].tobytes(), path.read_bytes)

    def aggregate_model(self) -> FLModel:
        """The weighted mean, or the model as it was if the round has no sum."""
        if self._round is None:
            raise ConfigError("no round was opened: use this as the aggregator of FLARE's FedAvg")
        sent, average = self._round.model, self._round.average(self._received)
        self.reset_stats()
        if average is None:
            return FLModel(params=sent, params_type=ParamsType.FULL)
        model = {name: restore_integers(sent[name], x) for name, x in average.model.items()}
        return FLModel(params=model, params_type=ParamsType.FULL, metrics=average.metrics or None)

    def reset_stats(self) -> None:
        if self._spool is not None:
            self._spool.cleanup()
        self._round, self._received, self._spool = None, {}, None

    def _open(self, task: Shareable) -> Round[str]:
        key, model = self._connect(), _read_model(from_shareable(task).data)
        if key.public.sums_of is None:
            raise ConfigError(f"key {key.name!r} is not sum-only: make one with keygen --sums-of")
        name = f"round {task.get_header(AppConstants.CURRENT_ROUND)}"
        return Round(key, key.open_round(), name, model, self._leave_out, _log)

    def _connect(self) -> Key:
        endpoints = [self._endpoint] if isinstance(self._endpoint, str) else self._endpoint
        settings = self._tls if isinstance(self._tls, list) else [self._tls] * len(endpoints)
        if len(settings) != len(endpoints):
            raise ConfigError("tls must be one dict, or a list with one for each endpoint")
        clients = [
            Client(endpoint, tls=Tls(**tls) if tls else None)
            for endpoint, tls in zip(endpoints, settings, strict=True)
        ]
        is_split = not isinstance(self._endpoint, str)
        return SplitKey(clients, self._key) if is_split else clients[0].key(self._key)

    def _leave_out(self, site: str, reason: str) -> None:
        _log.warning("Site %s is left out of this round: %s", site, reason)


def _read_task(name: str, task: Shareable) -> Task:
    if not isinstance(round := task.get_header(_ROUND), str):
        raise FormatError("the task has no round: the server needs the SecureAggregator")
    dxo = from_shareable(task)
    # FLARE's own headers, such as the task's id, differ from site to site.
    headers = {x: y for x, y in task[ReservedHeaderKey.HEADERS].items() if not x.startswith("__")}
    content = {x: y for x, y in task.items() if x != ReservedHeaderKey.HEADERS}
    return Task(round, digest(["flare", name, headers, content]), _read_model(dxo.data))


def _read_model(params: Mapping[str, Any]) -> Model:
    if not params or not _are_arrays(params):
        raise FormatError("the server's model must be of numpy arrays, as FLARE's is by default")
    return {name: np.array(array) for name, array in params.items()}


def _read_update(result: Shareable, sent: Model) -> Update:
    if result.get_return_code() != ReturnCode.OK:
        raise Error(f"the task ended with {result.get_return_code()}")
    dxo = from_shareable(result)
    model = {name: np.asarray(array) for name, array in dxo.data.items()}
    if dxo.data_kind == DataKind.WEIGHT_DIFF:
        model = sent | {name: np.add(sent[name], x, dtype=np.float64) for name, x in model.items()}
    elif dxo.data_kind != DataKind.WEIGHTS:
        raise FormatError(f"a result of kind {dxo.data_kind} has no sum")
    steps = dxo.get_meta_prop(MetaKey.NUM_STEPS_CURRENT_ROUND)
    # As in FLARE's own FedAvg, a site that gives no usable count has a weight of 1.
    is_usable = isinstance(steps, numbers.Real) and 0 < float(steps) < math.inf
    metrics = dxo.get_meta_prop(MetaKey.INITIAL_METRICS)
    return Update(
        model, float(steps) if is_usable else 1.0, metrics if isinstance(metrics, dict) else {}
    )


def _are_arrays(params: Mapping[str, Any]) -> bool:
    return all(isinstance(array, (np.ndarray, np.generic)) for array in params.values())


_ROUND = "paillierd_round"
_TASK = "paillierd_task"
_NO_EVENTS = "the filter saw no task: in privacy.json, list it among the components too"
