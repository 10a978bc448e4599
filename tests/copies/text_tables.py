"""Random text tables in random dialects, written without the product's help."""

import csv
import gzip
import io
from dataclasses import dataclass

import numpy as np

ROWS = 240

_NOTES = [
    "plain",
    "a, b",
    "c;d",
    "tab\there",
    'say "hi"',
    "two\nlines",
    "=1+1",
    "'=2",
    "café",
    "x|y",
    "NA",
    "",
]
_KINDS = {
    "code": lambda r: r.choice(["38.2", "38.20", "38", "38.00", "510.7"]),
    "dial": lambda r: f"+3120{r.integers(10**6, 10**7)}",
    "fee": lambda r: f"{r.choice(['$', '£'])}{r.uniform(1, 99):.2f}",
    "rate": lambda r: f"{r.uniform(0, 60):.1f}%",
    "when": lambda r: (
        f"2023-03-{r.integers(10, 28)}T{r.integers(10, 23)}:15:00{r.choice(['+05:30', '-08:00'])}"
    ),
    "day": lambda r: f"{r.integers(13, 28)}/{r.integers(1, 12):02d}/2022",
    "flag": lambda r: r.choice(["TRUE", "false", "True"]),
    "gaps": lambda r: r.choice(["NA", "", "null", "?", "7", "12", "-0"]),
    "long": lambda r: f"0.{r.integers(10**17, 10**18)}{r.integers(10**5, 10**6)}1",
    "padded": lambda r: f"{r.integers(500):05d}",
    "power": lambda r: f"{r.uniform(1, 9):.2f}E+0{r.integers(9)}",
    "note": lambda r: r.choice(_NOTES),
}


def numbers(random, rows=ROWS, columns=4):
    """Related columns, with two decimals."""
    values = random.normal(size=(rows, columns)) + random.normal(size=(rows, 1))
    return [[f"{50 + 9 * value:.2f}" for value in row] for row in values]


def random_rows(random, decimal="."):
    """A header and rows. Some rows are repeated, and some differ from another only in spelling."""
    kinds = list(random.choice(list(_KINDS), 6, replace=False))
    rows = [
        [*(cell.replace(".", decimal) for cell in row), *(str(_KINDS[kind](random)) for kind in kinds)]
        for row in numbers(random)
    ]
    twins = [[row[0] + "0", *row[1:]] for row in rows[:20]]
    return ["größe", "b b", "c", "c", *kinds], [*rows, *rows[20:30], *twins]


@dataclass(frozen=True)
class Style:
    delimiter: str = ","
    line_end: str = "\n"
    encoding: str = "utf-8"
    mark: str = ""
    quoting: int = csv.QUOTE_MINIMAL
    title: str = ""
    suffix: str = ".csv"

    @classmethod
    def drawn(cls, random):
        def one_of(*choices):
            return choices[random.integers(len(choices))]

        delimiter = one_of(",", ";", "\t", "|")
        encoding, mark = one_of(("utf-8", ""), ("utf-8", "\ufeff"), ("utf-16-le", "\ufeff"), ("cp1252", ""))
        return cls(
            delimiter, one_of("\n", "\r\n", "\r"), encoding, mark, one_of(csv.QUOTE_MINIMAL, csv.QUOTE_ALL),
            one_of("", "", "Export of May", f"sep={delimiter}"),
            (".tsv" if delimiter == "\t" else ".csv") + one_of("", "", ".gz"),
        )  # fmt: skip

    def line(self, cells):
        text = io.StringIO()
        csv.writer(text, delimiter=self.delimiter, quoting=self.quoting).writerow(cells)
        return text.getvalue().removesuffix("\r\n") + self.line_end

    def start(self, header):
        return self.mark + (self.title and self.title + self.line_end) + self.line(header)

    def write(self, path, header, rows):
        data = (self.start(header) + "".join(map(self.line, rows))).encode(self.encoding)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(gzip.compress(data) if path.suffix == ".gz" else data)
        return path

    def text(self, path):
        data = path.read_bytes()
        return (gzip.decompress(data) if path.suffix == ".gz" else data).decode(self.encoding)

    def rows(self, path):
        """The header first."""
        text = self.text(path).removeprefix(self.mark).removeprefix(self.title).lstrip("\r\n")
        return list(csv.reader(io.StringIO(text, newline=""), delimiter=self.delimiter))


def lines_kept(text, lines):
    """How many of these lines, taken in their order, make up the text. It fails if they cannot."""
    place = count = 0
    for line in lines:
        if text.startswith(line, place):
            place, count = place + len(line), count + 1
    assert text[place:] == ""
    return count


def seeded(seed=0):
    return np.random.default_rng(seed)
