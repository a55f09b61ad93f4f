"""Boosted trees whose splits are on the host's features, and are chosen by the guest's labels.

The host sums encrypted gradients into histograms, and the guest decrypts those to pick a split. The
guest so learns the histograms and which samples go left, and the host which split was picked.

    paillierd serve --dev &
    python boosting.py
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import paillierd
from parties import Array, Channel, columns, run

TREES, DEPTH, BUCKETS, RATE, STEP = 3, 3, 16, 0.5, 2.0**-24
GRADIENTS = paillierd.Layout(bound=1, precision=STEP, addends=1)

Split = list[int]
"""A feature, and the last bucket that goes left."""


def guest(host: Channel, key: paillierd.Key) -> tuple[list[Split], Array]:
    def grow(gh: Array, node: Array, depth: int, splits: list[Split]) -> list[Array]:
        if depth == DEPTH:
            return [node]
        sums = key.decrypt(paillierd.EncryptedRows.from_bytes(key.public, host.receive_bytes()))
        splits.append(best_split(sums))
        host.send(splits[-1])
        left = np.array(host.receive())
        return [x for side in (left, ~left) for x in grow(gh, node & side, depth + 1, splits)]

    return boost(grow, lambda gh: host.send(key.public.encrypt_rows(gh, GRADIENTS).to_bytes()))


def host(guest: Channel, public: paillierd.PublicKey) -> None:
    bins = host_bins()

    def grow(gh: paillierd.EncryptedRows, node: Array, sums: Any, depth: int) -> None:
        guest.send(sums.to_bytes())
        feature, bucket = guest.receive()
        goes_left = bins[:, feature] <= bucket
        guest.send(goes_left.tolist())
        if depth + 1 < DEPTH:
            left = node & goes_left
            left_sums = gh[left].bucket_sums(bins[left], BUCKETS, cumulative=True)
            grow(gh, left, left_sums, depth + 1)
            grow(gh, node & ~goes_left, sums - left_sums, depth + 1)

    for _ in range(TREES):
        gh = paillierd.EncryptedRows.from_bytes(public, guest.receive_bytes())
        grow(gh, np.ones(len(bins), bool), gh.bucket_sums(bins, BUCKETS, cumulative=True), 0)


def host_bins() -> Array:
    features, _ = columns("host")
    edges = np.quantile(features, np.arange(1, BUCKETS) / BUCKETS, axis=0)
    return np.array((features > edges[:, None]).sum(axis=0))


def boost(
    grow: Callable[[Array, Array, int, list[Split]], list[Array]],
    begin_tree: Callable[[Array], None] = lambda gh: None,
) -> tuple[list[Split], Array]:
    """Every tree's splits, and each sample's score. `grow` gives a tree's leaves as masks."""
    _, labels = columns("guest")
    scores = np.zeros(len(labels))
    splits: list[Split] = []
    for _ in range(TREES):
        p = 1 / (1 + np.exp(-scores))
        # In whole steps, sums are exact, so ties fall the same way in clear.
        gh = np.round(np.column_stack([p - labels, p * (1 - p)]) / STEP) * STEP
        begin_tree(gh)
        for leaf in grow(gh, np.ones(len(labels), bool), 0, splits):
            g, h = gh[leaf].sum(axis=0)
            scores[leaf] -= RATE * g / (h + 1)
    return splits, scores


def best_split(left: Array) -> Split:
    """Takes cumulative histograms, of shape (features, buckets, 2)."""
    gains = sum(side[..., 0] ** 2 / (side[..., 1] + 1) for side in (left, left[:, -1:] - left))
    return list(divmod(int(np.argmax(gains)), BUCKETS))


def main() -> None:
    splits, scores = run(guest, host)

    goes_left = host_bins()[..., None] <= np.arange(BUCKETS)

    def grow(gh: Array, node: Array, depth: int, splits: list[Split]) -> list[Array]:
        if depth == DEPTH:
            return [node]
        splits.append(best_split(np.tensordot(goes_left[node], gh[node], (0, 0))))
        left = goes_left[:, splits[-1][0], splits[-1][1]]
        return [x for side in (left, ~left) for x in grow(gh, node & side, depth + 1, splits)]

    clear_splits, clear_scores = boost(grow)
    print(f"Accuracy on the training data: {((scores > 0) == columns('guest')[1]).mean():.1%}")
    if splits != clear_splits or not np.array_equal(scores, clear_scores):
        raise SystemExit("the trees differ")
    print(f"All {len(splits)} splits are those of the same training in clear")


if __name__ == "__main__":
    main()
