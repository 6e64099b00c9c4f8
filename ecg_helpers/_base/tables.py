"""Write tables as CSV in which text stays text."""

import re

import numpy as np
import pandas as pd

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def _text(value: object) -> str:
    text = "" if pd.isna(value) else str(value)
    if _FORMULA.match(text) and not _NUMBER.fullmatch(text):
        text = f"'{text}"  # or a spreadsheet would run it
    return '"{}"'.format(text.replace('"', '""')) if re.search(r'[",;\t\r\n]', text) else text


def to_csv(table: pd.DataFrame) -> str:
    """Lay a table out with 7 significant digits, and times to 10.

    One format for a whole row is several times faster than `DataFrame.to_csv`.
    """
    columns, formats = [], []
    for name, column in table.items():
        if column.dtype == np.float64:
            columns.append(column.to_numpy())
            formats.append("%.10g" if str(name).endswith("_s") else "%.7g")
        else:
            codes, values = pd.factorize(column, use_na_sentinel=False)
            texts = [_text(value).replace("nan", "n\0an") for value in values]
            columns.append(np.array(texts, dtype=object)[codes])
            formats.append("%s")
    row, blocks = ",".join(formats) + "\n", [",".join(map(_text, table.columns)) + "\n"]
    for first in range(0, len(table), 4096):
        cells = zip(*(column[first : first + 4096].tolist() for column in columns), strict=True)
        # Empty the missing numbers. The NULs have kept the same letters in text from it.
        blocks.append("".join(map(row.__mod__, cells)).replace("nan", "").replace("\0", ""))
    return "".join(blocks)
