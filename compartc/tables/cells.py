"""Numbers as people spell them. What is ambiguous is settled by the other cells, or refused."""

import datetime
import json
import numbers
import re
import unicodedata
from collections.abc import Iterable

from compartc.tables.censoring import split_censored

Cell = str | float | datetime.datetime  # "" where it is empty

MISSING = frozenset({"", "na", "n/a", "nan", "null", "none", "#n/a", "<na>", "."})

_AS_ASCII = str.maketrans("−－．０１２３４５６７８９", "--.0123456789")
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|[-+]?inf", re.ASCII | re.IGNORECASE)
_SPACED = re.compile(r"[-+]?\d{1,3}([ '’\xa0\u202f\u2009]\d{3})+([.,]\d+)?")
_EITHER = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234: a thousand, or a little over one
_BY_SIGN = {
    ".": re.compile(r"[-+]?(\d*\.\d+([eE][-+]?\d+)?|[1-9]\d{0,2}(,\d{3})+(\.\d*)?)"),
    ",": re.compile(r"[-+]?(\d*,\d+([eE][-+]?\d+)?|[1-9]\d{0,2}(\.\d{3})+(,\d*)?)"),
}


class BadCell(Exception):
    """What is wrong with a cell, in words that follow its value."""


class NotANumber(BadCell):
    """A word or a sign, which `recode` can give a meaning."""


def as_cell(value: object) -> Cell:
    if value is None:
        return ""
    if isinstance(value, datetime.datetime):
        return value
    if isinstance(value, datetime.date):
        return datetime.datetime.combine(value, datetime.time())
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return "" if value != value else float(value)
    return str(value).strip()


def cell_text(cell: Cell) -> str:
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell).removesuffix(" 00:00:00")


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.lower() in MISSING


def is_formula_error(cell: str) -> bool:
    """What a spreadsheet shows in place of a result, such as #DIV/0!, #NAME? or #WERT!."""
    return bool(re.fullmatch(r"#[^\sa-z]+[!?]", cell))


def refuse_formula(cell: Cell) -> None:
    if isinstance(cell, str) and re.match(r"=[\w($'-]", cell):
        raise BadCell("is a formula without a result; open the file in a spreadsheet, and save it")


def _in_ascii(text: str) -> str:
    return text if text.isascii() else text.translate(_AS_ASCII)


def is_number(cell: Cell) -> bool:
    if not isinstance(cell, str):
        return isinstance(cell, float)
    text = _in_ascii(cell)
    return any(pattern.fullmatch(text) for pattern in (_PLAIN, _SPACED, *_BY_SIGN.values()))


def is_plain(cell: Cell) -> bool:
    """Whether it is a number as a model or a program writes one."""
    return isinstance(cell, float) or (isinstance(cell, str) and bool(_PLAIN.fullmatch(cell)))


def code_of(cell: Cell) -> Cell:
    """What `recode` knows a cell by: its number, or its text whatever the capitals, spaces and kind of dash."""
    if not isinstance(cell, str):
        return cell
    text = re.sub("[‐-―−]", "-", "".join(unicodedata.normalize("NFKC", cell).casefold().split()))
    pointed = text if is_ambiguous(text) else text.replace(",", ".")
    return float(pointed) if _PLAIN.fullmatch(pointed) else text


def whole_number(cell: Cell) -> int | None:
    """The number in a cell that holds only digits, as a code or a year does."""
    found = re.fullmatch(r"([0-9]{1,15})(\.0)?", cell_text(cell))
    return int(found[1]) if found else None


def is_ambiguous(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(_EITHER.fullmatch(cell))


def decimal_sign(cells: Iterable[Cell]) -> str | None:
    """The decimal sign that some cell shows beyond doubt, if all such cells agree."""
    signs = {
        sign
        for cell in cells
        if isinstance(cell, str) and not _EITHER.fullmatch(cell)
        for sign, pattern in _BY_SIGN.items()
        if pattern.fullmatch(cell.lstrip("−"))
    }
    return signs.pop() if len(signs) == 1 else None


def decimal_sign_of_counts(cells: Iterable[Cell]) -> str | None:
    """A count has no decimals, so 1,210 shows that the comma marks thousands. 1,000 shows nothing."""
    marks = {str(cell)[-4] for cell in cells if is_ambiguous(cell) and not str(cell).endswith("000")}
    return {",": ".", ".": ","}[marks.pop()] if len(marks) == 1 else None


def bound_of(cell: Cell) -> Cell:
    """A censored cell without its sign, and any other as it is."""
    return split[1] if (split := split_censored(cell)) else cell


def read_number(cell: Cell, sign: str | None) -> float:
    """NaN for a missing value."""
    if isinstance(cell, float):
        return cell
    if not isinstance(cell, str):
        raise BadCell("is a date, where a number is needed")
    text = _in_ascii(cell)
    if sign != "." and _EITHER.fullmatch(text):
        if sign is None:
            mark, plain = text[-4], text.replace(text[-4], "")
            raise BadCell(f"is ambiguous: its '{mark}' may mark thousands or decimals; write {plain}, or add a decimal")
        return float(text.replace(".", "").replace(",", "."))
    if _PLAIN.fullmatch(text):
        return float(text)
    if is_missing(cell):
        return float("nan")
    if _SPACED.fullmatch(text):
        return float(re.sub(r"[^-\d.,]", "", text).replace(",", "."))
    if _BY_SIGN["."].fullmatch(text):
        return float(text.replace(",", ""))
    if _BY_SIGN[","].fullmatch(text):
        return float(text.replace(".", "").replace(",", "."))
    refuse_formula(cell)
    if split_censored(cell):
        raise BadCell("is censored, which only the data of an observation may be; write a number")
    raise NotANumber("is not a number")


def recode_advice(cell: Cell, *, missing_ok: bool, censorable: bool) -> str:
    text = cell_text(cell)
    code = json.dumps(text if len(text) <= 40 else "...", ensure_ascii=False)
    if censorable and text[0] in "<>≤≥":
        return f'write its limit as a censored value, as in recode: {{{code}: "{text[0]}50"}} for a limit of 50'
    if is_formula_error(text):
        return "mend its formula" + f", or write recode: {{{code}: missing}}" * missing_ok
    if re.search(r"\d", text):
        return f"write just the number, there or in recode: {{{code}: ...}}"
    advice = f"say what it means with recode: {{{code}: 0}}, or another number"
    advice += f', or recode: {{{code}: "<5"}} if it hides values below a limit such as 5' * censorable
    return advice + f", or recode: {{{code}: missing}} if nothing is known of the value" * missing_ok
