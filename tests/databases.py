"""Fill and read the three kinds of database, by their own libraries and not through nanscale."""

import contextlib
import sqlite3

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
from adbc_driver_postgresql import dbapi


def connect(target):
    if "://" in target:
        return dbapi.connect(target, autocommit=True)
    if target.endswith(".duckdb"):
        return duckdb.connect(target, config={"autoinstall_known_extensions": False})
    return sqlite3.connect(target, isolation_level=None)


def name(text):
    return '"' + text.replace('"', '""') + '"'


def execute(target, *statements):
    """The rows of the last statement, as a DataFrame."""
    with contextlib.closing(connect(target)) as db, contextlib.closing(db.cursor()) as cursor:
        for statement in statements:
            cursor.execute(statement)
        names = [column[0] for column in cursor.description or ()]
        return pd.DataFrame(cursor.fetchall() if names else [], columns=names)


def store(target, table, frame):
    execute(target, f"DROP TABLE IF EXISTS {name(table)}")
    rows = pa.Table.from_pandas(frame, preserve_index=False)
    with contextlib.closing(connect(target)) as db:
        if "://" in target:
            with db.cursor() as cursor:
                cursor.adbc_ingest(table, rows)
        elif target.endswith(".duckdb"):
            db.register("given", rows)
            db.execute(f"CREATE TABLE {name(table)} AS FROM given")
        else:
            db.isolation_level = "DEFERRED"  # Or each row is a transaction.
            frame.to_sql(table, db, index=False)


def customers(n_rows=300, seed=0):
    """Three groups, in numbers with gaps and in a category. Row i is in group i % 3."""
    rng, group = np.random.default_rng(seed), np.arange(n_rows) % 3
    numbers = np.array([[20, 100], [45, 400], [70, 200]])[group] + rng.normal(0, 3, (n_rows, 2))
    numbers[rng.random(numbers.shape) < 0.05] = np.nan
    frame = pd.DataFrame(numbers, columns=["age", "spend"])
    frame.insert(0, "id", 2**53 + 1 + np.arange(n_rows))  # A float would confuse these.
    return frame.assign(channel=np.array(["shop", "web", "phone"])[group])
