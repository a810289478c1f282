"""What `dhdc plan` and `dhdc verify` say about a plan."""

from typing import Any

_MARGINS_SHOWN = ("separation", "obstacle", "bounds", "speed", "acceleration")
_MOST_SHOWN = 10  # notes, and violations


def describe(headline: str, facts: dict[str, Any]) -> str:
    """The facts of formats.verdict, for a person."""
    cliques = f"{counted(facts['cliques'], 'clique')} on {counted(facts['levels'], 'level')}"
    groups = cliques if facts["cliques"] else "one group"
    rows = [
        (
            "fleet",
            f"{counted(facts['agents'], 'agent')} in {facts['dimension']}D, {groups}",
        ),
        ("duration", f"{facts['duration']:g} s in {facts['steps']:,} steps"),
    ]
    if facts["effort_per_agent"] is not None:
        rows.append(("effort", f"{float(format(facts['effort_per_agent'], '.4g')):,.12g} per agent"))
    if facts["certified"]:
        rows += [("tightest", facts["margins"][kind]["message"]) for kind in _MARGINS_SHOWN if kind in facts["margins"]]
    rows += _listed("broken", [violation["message"] for violation in facts["violations"]])
    rows += _listed("note", facts["notes"])
    return "\n".join([headline, *(row(label, text) for label, text in rows)])


def row(label: str, text: str) -> str:
    return f"  {label:<10}{text}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _listed(label: str, texts: list[str]) -> list[tuple[str, str]]:
    more = [f"and {len(texts) - _MOST_SHOWN:,} more; --json lists them"] if len(texts) > _MOST_SHOWN else []
    return [(label, text) for text in texts[:_MOST_SHOWN] + more]
