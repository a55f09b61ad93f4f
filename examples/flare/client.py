"""A site's script: an ordinary one, which knows of no encryption. It fits a linear model."""

import numpy as np
import nvflare.client as flare


def main() -> None:
    flare.init()
    number = int(flare.get_site_name().rpartition("-")[2])
    rng = np.random.default_rng(number)
    features = rng.normal(size=(40 * number, 4))
    targets = features @ [1.0, -2.0, 0.5, 3.0] + rng.normal(0, 0.1, len(features))

    while flare.is_running():
        weights = flare.receive().params["numpy_key"].astype(np.float64)
        loss = float(np.mean((features @ weights - targets) ** 2))
        for _ in range(5):
            weights -= 0.2 * features.T @ (features @ weights - targets) / len(targets)
        flare.send(
            flare.FLModel(
                params={"numpy_key": weights},
                metrics={"loss": loss},
                meta={"NUM_STEPS_CURRENT_ROUND": len(targets)},
            )
        )


if __name__ == "__main__":
    main()
