"""A table for a paper."""

import re

from beamsel.report.tables import MISSING, Table

_ESCAPES = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        # After the \\ that ends the row before, these would be read as its options.
        "[": "{[}",
        "*": "{*}",
        "±": r"$\pm$",
    }
)


def latex_table(table: Table, is_tight: bool = False) -> str:
    """With `is_tight` the type is smaller, so that about eleven columns fit the width of a page."""
    headers = [
        r"\shortstack{" + r"\\".join(map(escaped, header.split("\n"))) + "}" for header in table.headers
    ]
    rows = [[escaped(name), *map(_number, numbers)] for name, *numbers in table.rows]
    lines = [
        r"% Needs \usepackage{booktabs}.",
        r"\begin{table*}",
        r"\centering" + (r"\footnotesize\setlength{\tabcolsep}{3pt}" if is_tight else ""),
        rf"\caption{{{escaped(table.title)}.}}",
        rf"\begin{{tabular}}{{l{'r' * (len(headers) - 1)}}}",
        r"\toprule",
        " & ".join(headers) + r" \\",
        r"\midrule",
        *(" & ".join(row) + r" \\" for row in rows),
        r"\bottomrule",
        r"\end{tabular}",
        r"\end{table*}",
    ]
    return "\n".join(lines) + "\n"


def escaped(text: str) -> str:
    return text.translate(_ESCAPES)


def _number(cell: str) -> str:
    return "--" if cell == MISSING else re.sub(r"-(?=\d)", "$-$", escaped(cell))
