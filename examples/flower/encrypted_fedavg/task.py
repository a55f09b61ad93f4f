"""Softmax regression on scikit-learn's handwritten digits. Nothing here knows of encryption."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from sklearn.datasets import load_digits

Floats = NDArray[np.float64]
Data = tuple[Floats, NDArray[np.int64]]

# Unequal shares, so that the weights of the average matter.
SHARES = [slice(0, 300), slice(300, 800), slice(800, 1500)]
HELD_OUT = slice(1500, None)


def load(rows: slice) -> Data:
    pixels, labels = load_digits(return_X_y=True)
    features = np.column_stack([pixels / 16, np.ones(len(labels))])
    return features[rows], labels[rows]


def initial_weights() -> Floats:
    return np.zeros((65, 10))


def train(weights: Floats, data: Data) -> Floats:
    features, labels = data
    for _ in range(100):
        odds = np.exp(features @ weights)
        errors = odds / odds.sum(axis=1, keepdims=True) - np.eye(10)[labels]
        weights = weights - 0.3 * features.T @ errors / len(labels)
    return weights


def accuracy(weights: Floats, data: Data) -> float:
    features, labels = data
    return float(np.mean((features @ weights).argmax(axis=1) == labels))


def plain_fedavg(rounds: int) -> Floats:
    """What the federation should arrive at."""
    shares, weights = [load(rows) for rows in SHARES], initial_weights()
    for _ in range(rounds):
        trained = [train(weights, data) for data in shares]
        weights = np.average(trained, axis=0, weights=[len(labels) for _, labels in shares])
    return weights
