"""The table in which metrics add, against plain weighted means."""

import numpy as np
import pytest
from paillierd._averaging import metric_table, metrics


@pytest.mark.parametrize("seed", range(20))
def test_a_sum_of_full_tables_gives_every_mean(seed):
    rng, salt = np.random.default_rng(seed), bytes([seed])
    scales = {f"{'é' * 30}{at}": 10.0 ** rng.integers(-3, 18) for at in range(100)}
    reports = [
        (
            rng.uniform(0.1, 1),
            {x: rng.normal(0, y) for x, y in scales.items() if rng.random() < 0.7},
        )
        for _ in range(rng.integers(1, 9))
    ]
    table = sum(metric_table.encode(values, weight, 100, salt)[0] for weight, values in reports)
    means, is_whole = metric_table.decode(table, salt)
    expected = metrics.average(reports)
    assert is_whole and means.keys() == expected.keys()
    for item, mean in means.items():
        assert mean.nodes == expected[item].nodes
        assert mean.value == pytest.approx(expected[item].value, rel=1e-9, abs=2e-9)


def test_an_overfull_or_spoiled_table_says_so_and_invents_nothing():
    tables = [
        metric_table.encode({f"{node}-{at}": 1.0 for at in range(101)}, 1, 100, b"")
        for node in range(3)
    ]
    assert [lost for _, lost in tables] == [1, 1, 1]
    noise = np.random.default_rng(0).integers(-(2**35), 2**35, tables[0][0].shape)
    for table in (sum(table for table, _ in tables), tables[0][0] + noise, noise[0]):
        means, is_whole = metric_table.decode(table, b"")
        assert all(mean.value == 1 for mean in means.values())
        assert not is_whole
