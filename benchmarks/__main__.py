"""Measure the product, merge the figures into a JSON file, and write the page of results from it."""

import argparse
import datetime
import json
import os
import platform
import re
import sys
import tempfile
import time
import traceback
from pathlib import Path

from benchmarks.harness import CHECKOUT, Bench, Facts, compile_kernels
from benchmarks.page import SECTIONS, section, write_page


def main(argv: list[str] | None = None) -> None:
    arguments = _parse(argv)
    stored, page = CHECKOUT / "benchmarks" / "results.json", CHECKOUT / "docs" / "benchmarks.md"
    if folder := arguments.output or (arguments.quick and CHECKOUT / "out" / "benchmarks"):
        folder.mkdir(parents=True, exist_ok=True)
        stored, page = folder / stored.name, folder / page.name
    results: Facts = json.loads(stored.read_text()) if stored.exists() else {}
    broken = []
    if not arguments.page_only:
        compile_kernels()
        with tempfile.TemporaryDirectory(prefix="dhdc-benchmarks-") as scratch:
            bench = Bench(Path(scratch), arguments.quick)
            for name in (name for name in SECTIONS if name in (arguments.sections or SECTIONS)):
                try:
                    results[name] = _measure(name, bench, arguments.cap)
                except Exception:  # one broken section should not cost the others their run
                    traceback.print_exc()
                    broken.append(name)
                stored.write_text(json.dumps(results, indent=1) + "\n")
            bench.worker.close()
    write_page(results, page)
    print(f"Wrote {page} from {stored}.")
    if broken:
        sys.exit(f"These sections broke, and keep any earlier figures: {', '.join(broken)}")


def _parse(argv: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"default: all of {', '.join(SECTIONS)}")
    parser.add_argument(
        "--cap", type=float, metavar="SECONDS", help="for one measurement (default: each section's own)"
    )
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to try the benchmarks; writes under out/")
    parser.add_argument("--output", type=Path, metavar="FOLDER", help="keep the figures and the page here instead")
    parser.add_argument("--page-only", action="store_true", help="measure nothing; write the page again")
    arguments = parser.parse_args(argv)
    if unknown := [name for name in arguments.sections if name not in SECTIONS]:
        parser.error(f"there is no section {unknown[0]!r}: choose from {', '.join(SECTIONS)}")
    if arguments.cap is not None and not 0 < arguments.cap < 1e6:
        parser.error("--cap must be a positive number of seconds")
    return arguments


def _measure(name: str, bench: Bench, cap: float | None) -> Facts:
    print(f"{name}: ", end="", file=sys.stderr, flush=True)
    bench.cap, began = cap or section(name).CAP, time.perf_counter()
    before = _ticks()
    data = section(name).measure(bench)
    used, stolen = (now - then for now, then in zip(_ticks(), before, strict=True))
    print(f"{time.perf_counter() - began:.0f} s", file=sys.stderr)
    today = datetime.date.today().isoformat()
    entry = {"machine": _machine(), "date": today, "cap": bench.cap, "quick": bench.quick, "data": data}
    entry["stolen"] = stolen / max(used + stolen, 1)
    return dict(json.loads(json.dumps(entry)))  # so that the page is the same when made from the file


def _ticks() -> tuple[int, int]:
    """The processor time that was used so far, and that which a virtual machine's host withheld."""
    user, nice, system, *_, stolen = map(int, Path("/proc/stat").read_text().split()[1:9])
    return user + nice + system, stolen


def _machine() -> str:
    named = re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text())
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    return (
        f"{len(os.sched_getaffinity(0))} cores of {named[1] if named else platform.machine()} with {memory:.0f} GiB, "
        f"under Linux and Python {platform.python_version()}"
    )


if __name__ == "__main__":
    main()
