"""Split one line of a table into cells."""

import csv
import re

Line = tuple[int, str]
SPACES = " "
COMMENT = re.compile(r'\s*"?(#(?!N/A|[A-Z/0]+[!?])|%|//)+')


def is_comment(line: str) -> bool:
    return bool(COMMENT.match(line))


def is_blank(line: str) -> bool:
    return not line.strip(' \t,;|"\u00a0')


def split(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        row = [cell.strip('"') for cell in re.findall(r""""[^"]*"|'[^'\t]*'(?!\S)|[^ \t]+""", line)]
    elif '"' in line:
        try:
            row = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            row = [line]
    else:
        row = line.split(separator)
    row = [cell.strip() for cell in row]
    return (
        [cell[1:-1].strip() if len(cell) > 1 and cell[0] == cell[-1] == "'" else cell for cell in row]
        if "'" in line
        else row
    )
