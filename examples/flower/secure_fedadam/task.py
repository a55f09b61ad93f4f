"""A small network on scikit-learn's digits. It knows of no encryption."""

from __future__ import annotations

from typing import Any

import numpy as np
from flwr.app import Array, ArrayRecord, MetricRecord, RecordDict
from numpy.typing import NDArray
from sklearn.datasets import load_digits

Model = dict[str, NDArray[Any]]
Data = tuple[NDArray[np.float64], NDArray[np.int64]]

# Unequal shares, so that the weights of the average matter.
SHARES = [slice(0, 150), slice(150, 400), slice(400, 700), slice(700, 1050), slice(1050, 1500)]
HELD_OUT = slice(1500, None)
HIDDEN, STEPS, RATE = 16, 60, 0.5
SERVER_RATE = 0.3


def load(rows: slice) -> Data:
    pixels, labels = load_digits(return_X_y=True)
    return pixels[rows] / 16, labels[rows]


def initial_model() -> Model:
    rng = np.random.default_rng(0)
    return {
        "hidden.weight": rng.normal(0, 0.2, (HIDDEN, 64)),
        "hidden.bias": np.zeros(HIDDEN),
        "output.weight": rng.normal(0, 0.2, (10, HIDDEN)),
    }


def local_round(arrays: ArrayRecord, share: int) -> RecordDict:
    """What one node makes of the server's model."""
    data = load(SHARES[share])
    model = train(from_record(arrays), data)
    metrics = MetricRecord({"num-examples": len(data[1]), "accuracy": accuracy(model, data)})
    return RecordDict({"arrays": to_record(model), "metrics": metrics})


def train(model: Model, data: Data) -> Model:
    (pixels, labels), model = data, {name: array.copy() for name, array in model.items()}
    for _ in range(STEPS):
        hidden, scores = forward(model, pixels)
        odds = np.exp(scores - scores.max(axis=1, keepdims=True))
        d_scores = (odds / odds.sum(axis=1, keepdims=True) - np.eye(10)[labels]) / len(labels)
        d_inputs = d_scores @ model["output.weight"] * (1 - hidden**2)
        model["output.weight"] -= RATE * d_scores.T @ hidden
        model["hidden.weight"] -= RATE * d_inputs.T @ pixels
        model["hidden.bias"] -= RATE * d_inputs.sum(axis=0)
    return model


def accuracy(model: Model, data: Data) -> float:
    _, scores = forward(model, data[0])
    return float(np.mean(scores.argmax(axis=1) == data[1]))


def forward(model: Model, pixels: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    hidden = np.tanh(pixels @ model["hidden.weight"].T + model["hidden.bias"])
    return hidden, hidden @ model["output.weight"].T


def to_record(model: Model) -> ArrayRecord:
    return ArrayRecord({name: Array(array) for name, array in model.items()})


def from_record(record: ArrayRecord) -> Model:
    return {name: array.numpy() for name, array in record.items()}
