"""Trains SecretFlow's SecureBoost on scikit-learn's breast cancer data, with both parties here.

With --endpoint it uses paillierd. It writes its predictions and its time to OUT/alice.json.
"""

import argparse
import json
import time
from pathlib import Path
from typing import Any

import paillierd.secretflow
import secretflow as sf
import spu
from secretflow.data import FedNdarray, PartitionWay
from secretflow.ml.boost.sgb_v import Sgb, get_classic_XGB_params
from sklearn.datasets import load_breast_cancer


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--endpoint")
    parser.add_argument("--key", default="dev")
    parser.add_argument("--hints", action="store_true")
    parser.add_argument("--bits", type=int, default=2048)
    parser.add_argument("--trees", type=int, default=3)
    parser.add_argument("--out", type=Path, default=Path())
    args = parser.parse_args()

    sf.init(["alice", "bob"], debug_mode=True)
    if args.endpoint:
        key = paillierd.Client(args.endpoint).key(args.key)
        paillierd.secretflow.install(key, hints=args.hints)
        paillierd.secretflow.install()
    config = {
        "sk_keeper": {"party": "alice"},
        "evaluators": [{"party": "bob"}],
        "he_parameters": {"schema": "paillier", "key_pair": {"generate": {"bit_size": args.bits}}},
        "encoding": {"cleartext_type": "DT_I32", "encoder": "IntegerEncoder"},
    }
    heu = sf.HEU(config, spu.FieldType.FM128)

    features, labels = load_breast_cancer(return_X_y=True)
    data = by_columns(alice=features[:, :10], bob=features[:, 10:])
    options = {
        **get_classic_XGB_params(),
        "num_boost_round": args.trees,
        "max_depth": 4,
        "first_tree_with_label_holder_feature": False,
    }
    start = time.perf_counter()
    model = Sgb(heu).train(options, data, by_columns(alice=labels))
    seconds = time.perf_counter() - start
    predictions = sf.reveal(model.predict(data)).ravel()
    print(f"Accuracy on the training data: {((predictions > 0.5) == labels).mean():.1%}")
    result = {"seconds": seconds, "model": predictions.tolist()}
    (args.out / "alice.json").write_text(json.dumps(result))


def by_columns(**arrays: Any) -> FedNdarray:
    parts = {sf.PYU(party): sf.to(sf.PYU(party), array) for party, array in arrays.items()}
    return FedNdarray(parts, PartitionWay.VERTICAL)


if __name__ == "__main__":
    main()
