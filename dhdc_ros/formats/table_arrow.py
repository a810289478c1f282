"""The fast way through a large CSV file. Whatever is not plainly clean is left to the tolerant reader."""

from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as arrow
from pyarrow import csv

from dhdc_ros.errors import InputError
from dhdc_ros.formats.columns import Layout
from dhdc_ros.model import limits
from dhdc_ros.model.arrays import Floats, Ints, Names

Columns = tuple[int, dict[str, Floats], Names | None, tuple[list[str], Ints] | None]


def read_clean_columns(path: Path, encoding: str, layout: Layout) -> Columns | None:
    """The number of rows, the numbers, the names and the cliques; or None."""
    if layout.delimiter == " ":
        return None
    try:
        for decimal_mark in ",." if layout.delimiter == ";" else ".":
            try:
                return _read(path, encoding, layout, decimal_mark)
            except (arrow.ArrowException, UnicodeError, _NotCleanError):
                continue
        return None
    finally:
        arrow.default_memory_pool().release_unused()


class _NotCleanError(Exception):
    pass


def _read(path: Path, encoding: str, layout: Layout, decimal_mark: str) -> Columns:
    titles = {position: column for column, position in layout.positions.items()}
    header = [titles.get(position, str(position)) for position in range(layout.width)]
    # Columns of no interest are read too, since a comment or an open quote may hide in them.
    types = {column: arrow.float64() if column in layout.scales else arrow.string() for column in header}
    parts: dict[str, list[np.ndarray]] = {column: [] for column in layout.positions}
    paths: dict[str, int] = {}
    rows = 0
    with (
        arrow.OSFile(str(path)) as file,
        csv.open_csv(
            file,
            csv.ReadOptions(
                skip_rows=layout.lines_before,
                column_names=header,
                block_size=4 * limits.MIB,
                use_threads=False,
                encoding=encoding.removesuffix("-sig"),
            ),
            csv.ParseOptions(delimiter=layout.delimiter),
            csv.ConvertOptions(column_types=types, null_values=[], decimal_point=decimal_mark),
        ) as batches,
    ):
        for batch in filter(len, batches):
            rows += len(batch)
            if rows > limits.AGENTS:
                raise InputError(f"{path}: more rows than the limit of {limits.AGENTS:,} agents")
            for column in set(header) - set(layout.scales):
                _check_plain(batch[column], is_first=column == header[0])
            for column, held in parts.items():
                if column == "name":
                    held.append(_names(batch[column]))
                elif column == "clique":
                    held.append(_path_index(batch[column], paths))
                else:
                    held.append(batch[column].to_numpy())
    if not rows:
        raise _NotCleanError
    whole = {column: np.concatenate(parts.pop(column)) for column in layout.positions}
    cliques = (list(paths), whole["clique"]) if "clique" in whole else None
    return rows, {column: whole[column] for column in layout.scales}, whole.get("name"), cliques


def _text(column: Any) -> tuple[Ints, Ints]:
    """The length of each cell, and all their bytes end to end."""
    _, offsets, letters = column.buffers()
    edges = np.frombuffer(offsets, np.int32)[column.offset : column.offset + len(column) + 1]
    return np.diff(edges), np.frombuffer(letters or b"", np.uint8)[edges[0] : edges[-1]]


def _check_plain(column: Any, is_first: bool) -> None:
    """Comments, rows of several lines, and quotes after a space are the tolerant reader's."""
    lengths, letters = _text(column)
    odd = (letters < ord(" ")) | (letters == ord('"')) | ((letters == ord("#")) & is_first)
    if odd.any() or lengths.max() > limits.CSV_LINE_LENGTH // 4:
        raise _NotCleanError


def _names(column: Any) -> Names:
    lengths, letters = _text(column)
    if lengths.min() < 1 or lengths.max() > limits.NAME_LENGTH:
        raise _NotCleanError
    if letters.min() > ord(" ") and letters.max() < 127:
        padded = np.zeros((len(lengths), lengths.max()), np.uint32)
        padded[np.arange(lengths.max()) < lengths[:, None]] = letters
        return padded.view(f"U{lengths.max()}")[:, 0]
    names = [name.strip() for name in column.to_pylist()]
    if not all(names) or not "".join(names).isprintable():
        raise _NotCleanError
    return np.array(names, np.str_)


def _path_index(column: Any, paths: dict[str, int]) -> Ints:
    encoded = column.dictionary_encode()
    distinct = encoded.dictionary.to_pylist()
    return np.array([paths.setdefault(path, len(paths)) for path in distinct])[encoded.indices.to_numpy()]
