"""Trains one of FATE's models on scikit-learn's breast cancer data, split by columns.

python job.py --model regression --parties guest:9999 host:10000 arbiter:10000 --data_dir data
python job.py --model boost --parties guest:9999 host:10000 --data_dir data

With --endpoint it uses paillierd. Each party writes its model and its time to OUT/ROLE.json.
"""

import argparse
import json
import time
from pathlib import Path
from typing import Any

import paillierd.fate
import pandas as pd
from fate.arch import Context
from fate.arch.dataframe import DataFrame, PandasReader
from fate.arch.launchers.multiprocess_launcher import launch
from sklearn.datasets import load_breast_cancer


def party(ctx: Context) -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--model", choices=["regression", "boost"], required=True)
    parser.add_argument("--endpoint")
    parser.add_argument("--key", default="dev")
    parser.add_argument("--hints", action="store_true")
    parser.add_argument("--bits", type=int, default=2048)
    parser.add_argument("--rows", type=int, default=569)
    parser.add_argument("--out", type=Path, default=Path())
    args, _ = parser.parse_known_args()
    role = ctx.local.party[0]

    if args.endpoint:
        holds_key = role == {"regression": "arbiter", "boost": "guest"}[args.model]
        key = paillierd.Client(args.endpoint).key(args.key) if holds_key else None
        paillierd.fate.install(key, hints=args.hints)
    ctx.cipher.set_phe(ctx.device, {"kind": "paillier", "key_length": args.bits})
    # Only so that two runs can be compared: the host's shuffle breaks ties between splits.
    ctx.cipher.set_allow_custom_random_seed(True)

    model = regression(role) if args.model == "regression" else boost(role)
    data = [] if role == "arbiter" else [columns(ctx, role, args.rows)]
    wait_for_all(ctx)
    start = time.perf_counter()
    model.fit(ctx, *data)
    result = {"seconds": time.perf_counter() - start, "model": model.get_model()}
    (args.out / f"{role}.json").write_text(json.dumps(result, default=repr))


def regression(role: str) -> Any:
    from fate.ml.glm.hetero import coordinated_lr as lr

    options: dict[str, Any] = {
        "epochs": 2,
        "batch_size": None,
        "optimizer_param": {
            "method": "sgd",
            "penalty": "l2",
            "alpha": 0.01,
            "optimizer_params": {"lr": 0.3},
        },
        "learning_rate_param": {"method": "constant", "scheduler_params": {"factor": 1.0}},
    }
    if role == "arbiter":
        return lr.CoordinatedLRModuleArbiter(early_stop="diff", tol=1e-9, **options)
    kind = lr.CoordinatedLRModuleGuest if role == "guest" else lr.CoordinatedLRModuleHost
    start = {"method": "random", "random_state": 1, "fit_intercept": role == "guest"}
    return kind(init_param=start, **options)


def boost(role: str) -> Any:
    from fate.ml.ensemble import HeteroSecureBoostGuest, HeteroSecureBoostHost

    return (HeteroSecureBoostGuest if role == "guest" else HeteroSecureBoostHost)(num_trees=2)


def columns(ctx: Context, role: str, rows: int) -> DataFrame:
    features, labels = load_breast_cancer(return_X_y=True)
    features = (features - features.mean(axis=0)) / features.std(axis=0)
    table = pd.DataFrame(features[:, :10] if role == "guest" else features[:, 10:]).add_prefix("x")
    table = table.assign(sample_id=table.index.astype(str), id=table.index.astype(str))
    label = "y" if role == "guest" else None
    reader = PandasReader("sample_id", match_id_name="id", label_name=label, partition=2)
    return reader.to_frame(ctx, (table.assign(y=labels) if label else table)[:rows])


def wait_for_all(ctx: Context) -> None:
    """Keeps the others' start-up out of this party's time."""
    others = [other for other in ctx.parties if other.rank != ctx.rank]
    for other in others:
        other.put("ready", True)
    for other in others:
        other.get("ready")


if __name__ == "__main__":
    launch(party)
