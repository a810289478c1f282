"""Ways to damage a file."""

import re

TOKENS = (
    *("", " ", "\t", "\n", "\r", "\0", ",", ";", ":", ": ", "- ", "/", "//", "..", "#", '"', "'", "[", "]", "{", "}"),
    *("0", "-0", "-1", "1", "2", "255", "65536", "1e9", "1e308", "-1e308", "1e999", "1e-320", "9" * 400, "1,234"),
    *(
        "nan",
        ".inf",
        "null",
        "~",
        "true",
        "auto",
        "0x10",
        "1_0",
        "\u0661",
        "\xb2",
        "é",
        "\U0001f916",
        "\u2028",
        "\ufeff",
    ),
    *("[]", "{}", "[[1, 2]]", "[1, 2, 3]", "{a: b}", "&a ", "*a", "<<: ", "!!python/none ", "? ", "---\n", "|\n", "%"),
    *('"\\ud800"', '"\\0"', "[" * 40, "x" * 300, "a/" * 20, "name", "start_z", "z", "agents", "[mm]", "P2", "P6"),
)
_WORD = re.compile(rb"[\w.+-]+|\[[^][]*\]|\{[^{}]*\}")


def mutate(data, rng):
    """One to four changes, to bytes, words or lines."""
    for _ in range(rng.choice((1, 1, 1, 2, 4))):
        data = rng.choice((_flip, _cut, _insert, _word, _word, _word, _word, _line, _line, _recode))(data or b" ", rng)
    return data


def _flip(data, rng):
    at = rng.randrange(len(data))
    return data[:at] + bytes([rng.choice((0, 255, data[at] ^ 1 << rng.randrange(8)))]) + data[at + 1 :]


def _cut(data, rng):
    at = rng.randrange(len(data))
    return data[:at] + data[at + rng.choice((1, 2, 8, len(data))) :]


def _insert(data, rng):
    at = rng.randrange(len(data))
    return data[:at] + rng.choice(TOKENS).encode() + data[at:]


def _word(data, rng):
    words = list(_WORD.finditer(data, rng.choice((0, rng.randrange(len(data))))))
    if not words:
        return data
    old = rng.choice(words)
    new = rng.choice(TOKENS).encode() if rng.random() < 0.75 else rng.choice(words)[0]
    return data[: old.start()] + new + data[old.end() :]


def _line(data, rng):
    lines = data.splitlines(keepends=True)
    line = lines.pop(rng.randrange(len(lines)))
    for _ in range(rng.randrange(3)):
        lines.insert(rng.randint(0, len(lines)), line)
    return b"".join(lines)


def _recode(data, rng):
    return data.decode("utf-8", "ignore").encode(rng.choice(("utf-16", "utf-16-be", "utf-8-sig", "cp1252")), "ignore")
