"""Numbers and tables as the results page shows them."""

from collections.abc import Callable, Iterable, Sequence

from benchmarks.harness import Facts


def number(value: object) -> str:
    """Three significant figures, and whole numbers in full."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    if isinstance(value, float):
        return f"{float(format(value, '.3g')):,.12g}"
    return "-" if value is None else str(value).replace("|", "/")


def share(value: float) -> str:
    """A percentage that is never rounded to all or to none."""
    return f"{min(max(value, 1e-3), 0.999):.1%}" if 0 < value < 1 else f"{value:.0%}"


def table(heads: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Short rows are filled with empty cells."""
    lines = [heads, ["---"] * len(heads), *([*map(number, row), *[""] * (len(heads) - len(row))] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def cells(facts: Facts, measured: Callable[[Facts], Sequence[object]]) -> Sequence[object]:
    """The cells of a measurement, or why there is none."""
    return [facts["failure"]] if "failure" in facts else measured(facts)
