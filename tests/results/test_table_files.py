import io

import numpy as np
import pandas as pd

from nanscale.results.files.table_files import csv_file


def test_the_csv_file_is_the_one_that_pandas_writes():
    rng, edges = np.random.default_rng(0), [0, -0.0, 1, -3, 1e-4, 1e6, 1e16, np.inf, np.nan, 0.1]
    scores = np.r_[edges, rng.normal(size=990) * 10.0 ** rng.integers(-9, 19, 990)]
    notes = ["plain", 'a "b"', "a,b", "a\nb", "a\rb", "", None, " é "]
    table = pd.DataFrame(
        {
            'note, "long"': notes * 125,
            "row": np.arange(1000),
            "cluster": rng.integers(-1, 3, 1000, np.int32),
            "confidence": rng.random(1000, np.float32),
            "outlier_score": scores.astype(np.float32),
        }
    )
    with csv_file(stream := io.BytesIO()) as write:
        for batch in (table[:0], table[:300], table[300:300], table[300:]):
            write(batch)
    assert stream.getvalue().decode() == table.to_csv(index=False, lineterminator="\r\n")
