"""`renewcap inspect`: show how data files are read."""

from renewcap.cli import data_options, terminal
from renewcap.errors import InputError


def main(arguments: list[str]) -> int:
    """Describe each file. Return 1 if a file or a column cannot be used."""
    parser = data_options.Parser(
        "inspect", "Show how files are read: time, step, columns, gaps and suspicious values."
    )
    parser.add_files()
    options = parser.parse_intermixed_args(arguments)

    # These import pandas.
    from renewcap.data.catalogue import unused_options
    from renewcap.reporting.inspection import findings, overview, ranges

    reading, all_datasets, failed = data_options.reading(options), [], False
    for file in options.files:
        try:
            datasets = data_options.read_files([file], reading).datasets
        except InputError as error:  # the other files are still worth a look
            terminal.err.print(f"error: {error}")
            failed = True
            continue
        all_datasets += datasets
        for dataset in datasets:
            terminal.out.print(*overview(dataset), "", sep="\n")
            terminal.print_table(ranges(dataset))
            terminal.out.print(*(list(findings(dataset)) or ["No suspicious values."]), "", sep="\n")
            failed |= any(column.fault for column in dataset.columns)
    if not failed:
        for note in unused_options(reading, all_datasets):
            terminal.out.print(note.labelled())
    return int(failed)
