"""How long `read_samples` takes over a million rows, beside pandas told the format in advance."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from harness import report, seconds

import fjlab as fj

ROWS = 10**6
FORMATS = {
    "one column": (["ms"], {}),
    "three columns": (["id", "host", "ms"], {}),
    "three columns, semicolons, decimal commas, UTF-16": (
        ["id", "host", "ms"],
        {"sep": ";", "decimal": ",", "encoding": "utf-16"},
    ),
}


def main() -> None:
    times = np.random.default_rng(1).lognormal(2, 0.7, ROWS).round(3)
    table = pd.DataFrame({"id": np.arange(ROWS), "host": "web-1", "ms": times})
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "times.csv")
        for name, (columns, dialect) in FORMATS.items():
            table[columns].to_csv(path, index=False, **dialect)
            assert np.array_equal(fj.read_samples(path, column="ms"), times)
            ours = seconds(partial(fj.read_samples, path, column="ms"), warm_up=False)
            baseline = seconds(partial(pd.read_csv, path, **dialect))
            report(
                f"read_samples, a million rows: {name}",
                f"{ours:.2f} s, {ours / baseline:.1f} times pandas.read_csv",
                "about a second",
                ours < 1.5,
            )


if __name__ == "__main__":
    main()
