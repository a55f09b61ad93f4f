#!/usr/bin/env python3
"""FLARE's FedAvg with three sites in its simulator: on a sum-only key, or else in clear.

WORKSPACE/fedavg/local/paillierd must hold public.json, and site-1.key to site-3.key.
"""

from __future__ import annotations

import argparse
from pathlib import Path

import paillierd.flare
from nvflare.app_common.np.recipes.fedavg import NumpyFedAvgRecipe
from nvflare.recipe import SimEnv


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workspace")
    parser.add_argument("--endpoint", help="paillierd, with a sum-only key named `model`")
    arguments = parser.parse_args()

    aggregator = None
    if arguments.endpoint:
        aggregator = paillierd.flare.SecureAggregator(arguments.endpoint, "model")
    recipe = NumpyFedAvgRecipe(
        model=[0.0] * 4,
        min_clients=3,
        num_rounds=2,
        train_script=str(Path(__file__).with_name("client.py")),
        aggregator=aggregator,
    )
    if aggregator:
        recipe.add_client_output_filter(
            paillierd.flare.ContributionFilter(
                bound=8, precision=1e-8, max_sites=3, max_weight=120
            ),
            ["train"],
        )
    recipe.execute(SimEnv(num_clients=3, workspace_root=arguments.workspace))


if __name__ == "__main__":
    main()
