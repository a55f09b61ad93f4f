"""An ordinary ServerApp, but for the lines that name paillierd."""

import numpy as np
import paillierd.flower
from flwr.app import ArrayRecord, Context, MetricRecord
from flwr.serverapp import Grid, ServerApp
from flwr.serverapp.strategy import FedAdam

from . import task

app = ServerApp()


@app.main()
def main(grid: Grid, context: Context) -> None:
    config = context.run_config
    folder = config["folder"]
    files = (f"{folder}/certs/{name}.pem" for name in ("ca", "aggregator", "aggregator-key"))
    key = paillierd.Client(str(config["endpoint"]), tls=paillierd.Tls(*files)).key("model")

    def evaluate(_round: int, arrays: ArrayRecord) -> MetricRecord:
        model = task.from_record(arrays)
        np.savez(f"{folder}/model.npz", allow_pickle=False, **model)
        return MetricRecord({"accuracy": task.accuracy(model, task.load(task.HELD_OUT))})

    nodes = int(config["nodes"])
    stock = FedAdam(eta=task.SERVER_RATE, min_train_nodes=nodes, fraction_evaluate=0)
    strategy = paillierd.flower.SecureAggregation(stock, key)
    initial = task.to_record(task.initial_model())
    strategy.start(grid, initial, int(config["rounds"]), evaluate_fn=evaluate)
