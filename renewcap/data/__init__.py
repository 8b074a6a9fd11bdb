"""Read users' data files into checked time series. Nothing here knows of the model.

A file passes through these stages, each with its own module:

1. `readers` split a file into a `Grid` of text `cells`.
2. `table` finds the header and the rows of data in it.
3. `time_columns` finds each row's time, using `timestamps`; `numbers` and `units` read the other columns.
4. `dataset` puts the columns on a `time_index`, after `reshape` has dealt with long and wide tables.
5. `time_zones` works out daylight saving, and the `catalogue` finds the columns of all files by name.
6. `series` turns a column into capacity factors or demand, which `quality` checks.
7. `history` joins the series on common days and hours.

`options` and `messages` serve all stages, and import no pandas.
"""
