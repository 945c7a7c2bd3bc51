"""Tables as Markdown and LaTeX, in which every cell stays text."""

import re
import unicodedata
from collections.abc import Collection

import pandas as pd

from analysis import wording

_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "]": "{]}", "*": "{*}", "`": r"\textasciigrave{}"},
    **{'"': r"\texttt{\char34}", "±": r"$\pm$", "−": "$-$", "–": "--", "µ": r"$\mu$", "×": r"$\times$"},
    **{"†": r"$^\dagger$", "‡": r"$^\ddagger$", "§": r"$^\S$", "¶": r"$^\P$", "…": r"\ldots{}"},
}
_GREEK = dict(
    zip(
        "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ",
        re.findall(
            r"\w+",
            "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi "
            "psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega",
        ),
        strict=True,
    )
)
_ACCENTS = set("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327")
_FIGURE = re.compile(r"(?:[\d.,e+−<>±%–†‡§¶ -]|to|at|[mµ]?s|unpaired)+")
_ROWS_ON_A_PAGE, _COMPACT_ROWS_ON_A_PAGE = 36, 48
_LONGEST_HEADING = 11  # characters, on one line of a compact table
_TIGHT_SIGN = (r" $\pm$ ", r"${\pm}$")
_SHRINK_TO_FIT = r"\ifdefined\resizebox\ifdim\wd0>\linewidth\sbox0{\resizebox{\linewidth}{!}{\usebox0}}\fi\fi\usebox0"

Cells = Collection[tuple[int, str]]  # each by its row and the name of its column


def _cells(table: pd.DataFrame) -> tuple[list[list[str]], list[bool]]:
    """The header and rows as text, and which columns hold figures."""

    def text(value: object) -> str:
        if isinstance(value, float):
            return "" if pd.isna(value) else f"{value:.6g}".replace("-", "−")
        return wording.one_line(value)

    rows = [[text(value) for value in row] for row in [table.columns, *table.itertuples(index=False)]]
    return rows, [holds_figures([row[i] for row in rows[1:]]) for i in range(table.shape[1])]


def holds_figures(cells: list[str]) -> bool:
    """Whether a column is one of numbers, to be aligned to the right."""
    return any(cells) and all(_FIGURE.fullmatch(cell) and not cell[0].isalpha() for cell in cells if cell)


def to_markdown(table: pd.DataFrame, note: str = "") -> str:
    """`table` as a GitHub-flavoured Markdown table, with `note` below it."""
    return markdown_with_bold(table, note, ())


def markdown_with_bold(table: pd.DataFrame, note: str, bold: Cells) -> str:
    rows, figures = _cells(table)
    rows = _emboldened([[_markdown(cell) for cell in row] for row in rows], table, bold, "**%s**")
    rows.insert(1, ["---:" if right else "---" for right in figures])
    lines = [f"| {' | '.join(row)} |" for row in rows]
    return "\n".join([*lines, *(["", _markdown(wording.one_line(note))] if note else [])]) + "\n"


def _markdown(text: str) -> str:
    text = re.sub(r"[\\`*_\[\]|$~@]|:(?=//)|(?<=www)\.", r"\\\g<0>", text)
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def to_latex(table: pd.DataFrame, note: str = "", *, group: str | None = None) -> str:
    """`table` as a booktabs `tabular` for pdfLaTeX, with `note` below it. The column `group` becomes subheadings."""
    return _stacked([r"% Needs \usepackage{booktabs}."], _tabulars(table, group), note)


def fitted_latex(blocks: list[pd.DataFrame], note: str, group: str | None, bold: Cells, compact: bool) -> str:
    """As `to_latex`, for the blocks of one table. Each shrinks to the line if it is wider and graphicx is loaded."""
    spacing = r"\footnotesize\setlength{\tabcolsep}{3pt}" if compact else ""
    tabulars = [
        f"{{{spacing}\\sbox0{{{tabular}}}%\n{_SHRINK_TO_FIT}}}"
        for block in blocks
        for tabular in _tabulars(block, group, bold, compact)
    ]
    return _stacked([r"% Needs \usepackage{booktabs}. With graphicx too, it shrinks to fit the line."], tabulars, note)


def _stacked(lines: list[str], tabulars: list[str], note: str) -> str:
    lines = [*lines, "\n\\par\\medskip\n".join(rf"\noindent{tabular}" for tabular in tabulars)]
    if note:
        lines.append(rf"\par\smallskip\noindent{{\footnotesize {_latex(wording.one_line(note))}\par}}")
    return "\n".join(lines) + "\n"


def _tabulars(table: pd.DataFrame, group: str | None, bold: Cells = (), compact: bool = False) -> list[str]:
    """Several if the table is long, since a tabular cannot break across pages."""
    columns = table if group is None else table.drop(columns=group)
    rows, figures = _cells(columns)
    rows = _emboldened([[_latex(cell) for cell in row] for row in rows], columns, bold, r"{\bfseries\boldmath %s}")
    if compact:
        rows = [list(map(_two_lines, rows[0])), *([cell.replace(*_TIGHT_SIGN) for cell in row] for row in rows[1:])]
    header, *body = (" & ".join(row) + r" \\" for row in rows)
    length = _COMPACT_ROWS_ON_A_PAGE if compact else _ROWS_ON_A_PAGE
    titles = [] if group is None else [_latex(wording.one_line(title)) for title in table[group]]
    for index, title in enumerate(titles):
        if index % length == 0 or title != titles[index - 1]:
            subheading = rf"\addlinespace\multicolumn{{{len(figures)}}}{{l}}{{\emph{{{title}}}}} \\"
            body[index] = f"{subheading}\n{body[index]}"
    alignment = "".join("r" if right else "l" for right in figures)
    head = [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule", header, r"\midrule"]
    return [
        "\n".join([*head, *body[start : start + length], r"\bottomrule", r"\end{tabular}"])
        for start in range(0, max(len(body), 1), length)
    ]


def _two_lines(heading: str) -> str:
    """A long heading, broken after the hyphen or space nearest to its middle."""
    breaks = [match.end() for match in re.finditer(r"(?<=[a-z\d])[- ](?=[a-z\d(])", heading, re.IGNORECASE)]
    if len(heading) <= _LONGEST_HEADING or not breaks:
        return heading
    middle = min(breaks, key=lambda place: abs(2 * place - len(heading)))
    return rf"\begin{{tabular}}[b]{{@{{}}r@{{}}}}{heading[:middle]}\\{heading[middle:]}\end{{tabular}}"


def _emboldened(rows: list[list[str]], table: pd.DataFrame, bold: Cells, form: str) -> list[list[str]]:
    """The header and rows of `table`, which are escaped already, with the cells that are `bold` in that `form`."""
    return [
        [form % cell if (line, name) in bold else cell for name, cell in zip(table.columns, row, strict=True)]
        for line, row in enumerate(rows, start=-1)
    ]


def _latex(text: str) -> str:
    def escape(character: str) -> str:
        if character in _LATEX:
            return _LATEX[character]
        if character in _GREEK:
            return f"$\\{_GREEK[character]}$"
        parts = unicodedata.normalize("NFD", character)
        accented = ord(character) < 0x180 and parts[0].isascii() and parts[1:] in _ACCENTS
        if character.isascii() or character in "ßæÆøØœŒłŁ" or accented:
            return character
        return f"{{[}}U+{ord(character):04X}{{]}}"  # pdfLaTeX stops at a character that it has no glyph for

    hyphens_apart = re.sub("-(?=-)", "-\0", unicodedata.normalize("NFC", text))  # or TeX joins them into a dash
    return "".join(map(escape, hyphens_apart)).replace("\0", "{}")
