"""The ways in which one pandas frame can reach a Problem."""

import dask
import dask.dataframe as dd
import pandas as pd
import polars as pl
import pyarrow as pa

import submodspec as ss


def by_array(X, y, **options):
    return ss.Problem.from_data(X.to_numpy(), y.to_numpy(), names=X.columns, **options)


def by_polars(X, y, **options):
    return ss.Problem.from_data(pl.from_pandas(X), pl.from_pandas(y), **options)


def by_arrow(X, y, **options):
    table = pa.Table.from_pandas(X, preserve_index=False)
    return ss.Problem.from_data(table, pa.array(y, from_pandas=True), **options)


def by_chunks(X, y, **options):
    cuts = [0, 1, len(X) // 3, len(X) // 3 + 2, len(X)]
    pairs = ((X.iloc[a:b], y.iloc[a:b]) for a, b in zip(cuts, cuts[1:], strict=False))
    return ss.Problem.from_chunks(pairs, **options)


def in_blocks(table, *cuts):
    """A Dask frame or series that is cut before these rows, with unknown divisions."""
    ends = zip([0, *cuts], [*cuts, len(table)], strict=True)
    return dd.from_map(lambda rows: table.iloc[rows], [slice(*end) for end in ends], meta=table[:0])


def by_dask(X, y, **options):
    with dask.config.set(scheduler="synchronous"):
        return ss.Problem.from_data(in_blocks(X, 3, 6), in_blocks(pd.Series(y), 2, 7), **options)


ROUTES = {
    "pandas": ss.Problem.from_data,
    "array": by_array,
    "polars": by_polars,
    "arrow": by_arrow,
    "chunks": by_chunks,
    "dask": by_dask,
}
