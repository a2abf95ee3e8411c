"""`by` and `time`: from a stored table of events to a stored table with a row for each entity.

`plan` chooses the columns, `events` reads them as numbers, `aggregation` has DuckDB group them, and
`table` joins these steps. `keys` reads the columns that name the entities.
"""
