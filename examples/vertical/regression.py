"""A logistic regression by two parties, each with some of the features of the same samples.

The guest has the labels and the key. The host sees only encrypted residuals and its own gradient.
The guest sees the host's share of each score, but neither its features nor its gradient.

    paillierd serve --dev &
    python regression.py
"""

import numpy as np
import paillierd
from parties import Array, Channel, columns, run

EPOCHS, RATE = 10, 0.5
RESIDUALS = paillierd.Layout(bound=1, precision=1e-9, addends=1)


def guest(host: Channel, key: paillierd.Key) -> Array:
    features, labels = columns("guest")
    weights = np.zeros(features.shape[1])
    for _ in range(EPOCHS):
        residuals = sigmoid(features @ weights + host.receive()) - labels
        host.send(key.public.encrypt_rows(residuals, RESIDUALS).to_bytes())
        host.send(key.decrypt(paillierd.BlindedRows.from_bytes(key.public, host.receive_bytes())))
        weights -= RATE * features.T @ residuals / len(features)
    return np.append(weights, host.receive())


def host(guest: Channel, public: paillierd.PublicKey) -> None:
    features, _ = columns("host")
    weights = np.zeros(features.shape[1])
    for _ in range(EPOCHS):
        guest.send((features @ weights).tolist())
        residuals = paillierd.EncryptedRows.from_bytes(public, guest.receive_bytes())
        blinded, blinding = (features.T @ residuals).blind()
        guest.send(blinded.to_bytes())
        weights -= RATE * blinding.remove(guest.receive()) / len(features)
    guest.send(weights.tolist())  # Only for the comparison below.


def sigmoid(scores: Array) -> Array:
    return np.array(1 / (1 + np.exp(-scores)))


def main() -> None:
    weights = run(guest, host)

    (ours, labels), (theirs, _) = columns("guest"), columns("host")
    features = np.hstack([ours, theirs])
    in_clear = np.zeros(features.shape[1])
    for _ in range(EPOCHS):
        in_clear -= RATE * features.T @ (sigmoid(features @ in_clear) - labels) / len(features)
    difference = np.abs(weights - in_clear).max()
    print(f"Accuracy on the training data: {((features @ weights > 0) == labels).mean():.1%}")
    print(f"Largest difference from the weights trained in clear: {difference:.0e}")
    if not difference < 1e-8:
        raise SystemExit("the weights differ")


if __name__ == "__main__":
    main()
