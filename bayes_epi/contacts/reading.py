"""Read a contact matrix from any source, and give it its groups."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_epi import bands
from bayes_epi.contacts.grid import frame_grid, grid_of, only_count, open_grid
from bayes_epi.contacts.layouts import Found, contact_numbers, find_matrix
from bayes_epi.contacts.matrix import Contacts, check_count
from bayes_epi.errors import InputError
from bayes_epi.keywords import option
from bayes_epi.series.datasets import Dataset
from bayes_epi.series.reading import locate

# So many rows numbered from 0 are single years of age. More or fewer are only positions.
_SINGLE_YEARS = range(50, 122)


def read_contacts(
    source: Any, groups: Sequence[str] | None = None, sheet: str | int | None = None
) -> Contacts:
    """Read a contact matrix in which a row is the person who has the contacts.

    >>> read_contacts([[8, 4], [1, 6]], groups=["0-19", "20+"]).to_frame().loc["0-19", "20+"].item()
    4.0

    Args:
        source: A CSV or xlsx file, a data set's name, a DataFrame or rows of numbers. It may have labels on both
            sides, on one or on none, or be in long form with a row for each pair of groups.
        groups: The groups of a matrix without labels. One with these labels is put in their order, and one with
            other age bands keeps its own, for `Contacts.regroup`.
        sheet: The workbook's sheet, by name or by position from 1.

    Returns:
        The matrix with its groups.

    Raises:
        InputError: If it is not square or has the wrong size, or a cell is empty, negative or not a number.
    """
    if isinstance(groups, str) or not (groups is None or np.iterable(groups)):
        raise InputError(f'{option("groups")} must be a list, like ["0-19", "20-64", "65+"].')
    wanted = None if groups is None else [str(group) for group in groups]
    name, (labels, matrix) = _read(source, sheet)
    if labels and only_count(labels) and not isinstance(source, Contacts):
        are_years = labels[0] == "0" and len(labels) in _SINGLE_YEARS and len(labels) != len(wanted or ())
        labels = labels if are_years or set(labels) == set(wanted or ()) else None
    if labels is None:
        if wanted is None or len(wanted) != len(matrix):
            fault = "" if wanted is None else f", but there are {len(wanted)} groups"
            raise InputError(
                f"{name} is {len(matrix)} by {len(matrix)} and has no labels{fault}. Add a first row that names its "
                f"groups, like 0-4,5-9,10+. Or name its {len(matrix)} groups where you give the file, "
                'like groups = ["0-4", "5-9", "10+"].'
            )
        return Contacts(wanted, matrix, name)
    contacts = Contacts(labels, matrix, name)
    own, theirs = bands.age_bands(labels), bands.age_bands(wanted or ())
    if wanted is None or (own and theirs and set(own) != set(theirs)):
        return contacts
    return contacts.regroup(wanted)


def _read(source: Any, sheet: str | int | None) -> tuple[str, Found]:
    if isinstance(source, Contacts):
        return source.source, (list(source.groups), source.matrix)
    name = "the contact matrix"
    if isinstance(source, str | os.PathLike):
        if isinstance(dataset := locate(source), Dataset) and dataset.keys:
            raise InputError(
                f'The data set "{dataset.name}" is not a contact matrix. Choose one like prem_uk_all.'
            )
        grid = open_grid(source, sheet)
        return grid.label, find_matrix(grid)
    if isinstance(source, pd.DataFrame):
        return name, find_matrix(frame_grid(source, name))
    if not isinstance(source, list | tuple | np.ndarray) or not np.iterable(source):
        raise InputError(
            f"Contacts must be a path, a data set's name, a DataFrame or rows of numbers, not {type(source).__name__}."
        )
    check_count(len(source), name)
    for number, row in enumerate(source, start=1):
        is_row = isinstance(row, list | tuple | np.ndarray) and np.iterable(row)
        if (
            not is_row
            or len(row) != len(source)
            or any(isinstance(cell, list | tuple | np.ndarray) for cell in row)
        ):
            raise InputError(
                f"{name} is not square: it has {len(source)} rows, and row {number} is not {len(source)} numbers. "
                "Give each group one row and one column, like [[8, 4], [1, 6]]."
            )
    return name, (None, contact_numbers(grid_of(source, name)))
