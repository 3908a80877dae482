"""From delimited text to a grid of text cells."""

import io
import re
from collections import Counter

import pandas as pd

from hsmm_stan.errors import DataError
from hsmm_stan.io import limits
from hsmm_stan.io.options import Options

_NO_SEPARATOR = "\x1f"
_REMARK = re.compile(r"\s*#(?![A-Z/0]+[!?]|N/A|NV\b)")  # A spreadsheet's #N/A or #DIV/0! is no remark.
_COMMA_NUMBER = re.compile(r"\s*[+-]?\d[\d.]*(,\d+)+([eE][+-]?\d+)?\s*")
_TOP_LINES, _SAMPLED_LINES = 50, 1000  # The separator is sought in any header, and in lines from the whole file.
_EVEN_SHARE = 0.8  # Spaces part cells only if this share of lines has the same number of words, as prose has not.
_HEADING_LINES = 20  # A heading of one word among so many lines means one column, whatever spaces its cells hold.


def split_cells(text: str, options: Options) -> tuple[pd.DataFrame, str]:
    """Trimmed cells, indexed by line number, and the separator that was used."""
    limits.check_table(text.count("\n"), 1)
    lines = text.rstrip("\n ").split("\n")
    separator = options.separator
    if declared := re.fullmatch(r'"?sep=([,;|\t])"?\s*', lines[0], re.IGNORECASE):
        separator, lines[0] = separator or declared[1], ""
    separator = separator or _find_separator(lines, options.decimal)
    if separator == " ":
        # The step below is slow, so the size is checked first.
        limits.check_table(len(lines), len(re.findall(r'"[^"]*"|\S+', lines[-1])))
        lines = [re.sub(r'("[^"]*")|\s+', lambda match: match[1] or " ", line.strip()) for line in lines]
    if separator == _NO_SEPARATOR:
        # Unlike a blank line, a pair of quotation marks is written on purpose.
        lines = ["NA" if line == '""' else line for line in lines]
    width = 1 + max(line.count(separator) for line in lines)
    limits.check_table(len(lines), width)
    try:
        cells = pd.read_csv(
            io.StringIO("\n".join([separator * width, *lines, ""])),  # The first line fixes the width.
            sep=separator,
            header=None,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=separator != " ",
            low_memory=False,
        ).iloc[1:]
    except ValueError as error:
        raise DataError(
            f"The lines cannot be split into cells ({str(error).strip()}). "
            "Close any open quotation mark, or pass separator=."
        ) from None
    if len(cells) != len(lines):
        _check_quotes(cells, separator)
    elif separator != _NO_SEPARATOR:  # In a single column, an empty line is an empty cell.
        cells = cells[[bool(line.strip(" ")) for line in lines]]
    trimmed = {column: [cell.strip() for cell in cells[column].to_numpy()] for column in cells}
    return pd.DataFrame(trimmed, index=cells.index, dtype=object), separator


def _find_separator(lines: list[str], decimal: str | None) -> str:
    """The mark that most lines hold. Commas come last, since they may be decimal commas."""
    sample = (
        lines
        if len(lines) <= 2 * _SAMPLED_LINES
        else [*lines[:_TOP_LINES], *lines[_TOP_LINES :: len(lines) // _SAMPLED_LINES]]
    )
    sample = [re.sub(r'"[^"]*"', "q", line) for line in sample if line.strip() and not _REMARK.match(line)]
    if not sample:
        raise DataError("The file holds no data. Copy or export it again.")
    tail = sample[len(sample) // 2 :]
    marks = [mark for mark in "\t;|," if sum(mark in line for line in tail) > len(tail) / 2]
    if marks == [","] and _one_column_of_comma_numbers(sample, decimal):
        return _NO_SEPARATOR
    if marks:
        everywhere = [mark for mark in marks if all(mark in line for line in sample)]
        even = [mark for mark in everywhere if len({line.count(mark) for line in sample}) == 1]
        return (even or marks)[0]
    width, count = Counter(len(line.split()) for line in tail).most_common(1)[0]
    if width > 1 and count > _EVEN_SHARE * len(tail) and re.search(r"\s[+-]?[\d.]", tail[0]):
        headings = [
            line
            for line in sample[:_HEADING_LINES]
            if re.search(r"\w", line) and not re.search(r"(^|\s)[+-]?[\d.]", line)
        ]
        if not headings or len(headings[-1].split()) > 1:
            return " "
    return _NO_SEPARATOR


def _one_column_of_comma_numbers(sample: list[str], decimal: str | None) -> bool:
    """Whether lines such as 1,5 are one number each: the heading or some other line then has no comma."""
    numbers = [bool(_COMMA_NUMBER.fullmatch(line)) for line in sample]
    if True not in numbers:
        return False
    first = numbers.index(True)
    if any("," in line and not number for line, number in zip(sample[first:], numbers[first:], strict=True)):
        return False
    if any(line.count(",") > 1 and not re.fullmatch(r"\s*\d{1,3}(,\d{3})+\s*", line) for line in sample[first:]):
        return False
    headings = [line for line in sample[:first] if re.search(r"[^\W\d]", line)]
    if headings:
        return "," not in headings[-1]
    return decimal == "," or sum("," not in line for line in sample) > 1


def _check_quotes(cells: pd.DataFrame, separator: str) -> None:
    """A quoted remark may span lines, but a stray quotation mark must not swallow rows of data."""
    for column in cells:
        for line, cell in cells[column].items():
            later = cell.partition("\n")[2]
            if later and re.search(rf"(^|{re.escape(separator)})\s*[\d.:/ -]+({re.escape(separator)}|$)", later, re.M):
                raise DataError(f"A quotation mark in row {line} is not closed on its line. Remove or close it.")
