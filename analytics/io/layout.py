"""Where a table lies among the rows of a file.

A file is split into blocks. A block is a run of data rows, with the rows of words directly above it: titles, headings
and units. The table is the block whose headings name a column that the caller wants, or else the longest. Its header
is the row of words that best spans its data.
"""

import re
from bisect import bisect
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise, takewhile
from statistics import median_low, mode

from analytics.io.cells import NO_LABEL, Cell, Row, is_missing, is_number, is_word, text
from analytics.io.dates import is_time
from analytics.io.labels import bare

MOST_ABOVE = 500  # Rows above the header. Further down, only an empty row can start a new block.
COMPARED = 40  # The columns, and the rows of data, by which a block is judged.
TYPICAL = 5  # The first rows of data, which give a block's width and the kinds of its cells.


@dataclass(frozen=True)
class Layout:
    header: Row  # Or the first row of a table that has none.
    start: int  # The index of the first row under the header,
    end: int  # and of the first after the table.
    rival: int | None = None  # The number of another row that heads data, with some of the same headings.
    comment: Row | None = None  # In a table that needs no header: a comment that may be one.


@dataclass(frozen=True)
class _Block:
    top: int  # The index of its first row,
    data: int  # and of its first row of data.
    headings: list[int]  # The rows between those that may be its header.
    parted: bool = False  # An empty row stands above it.


def is_value(cell: Cell) -> bool:
    return is_number(cell) or is_time(cell)


def filled(cells: Sequence[Cell]) -> int:
    return sum(cell != "" for cell in cells)


def _kinds(cells: Sequence[Cell]) -> str:
    """A letter for each cell: blank, number, time or word."""
    return "".join(
        " " if is_missing(cell) else "n" if is_number(cell) else "t" if is_time(cell) else "w"
        for cell in cells[:COMPARED]
    )


def heads(above: Sequence[Cell], below: Sequence[Cell]) -> bool:
    """Whether a row has more words that stand over the other's values than it has values of its own."""
    own = _kinds(above)
    if "w" not in own:
        return False
    return sum(a == "w" and b in "nt" for a, b in zip(own, _kinds(below))) > own.count("n") + own.count("t")


def _differ_in_shape(a: Sequence[Cell], b: Sequence[Cell]) -> bool:
    return len(a) != len(b) or any(x != y and " " not in (x, y) for x, y in zip(_kinds(a), _kinds(b)))


def _first_beyond_titles(rows: Sequence[Row], *, needs_header: bool, spaced: bool) -> int:
    """A title is a lone cell of words above wider rows. Between spaces, so is prose above other words."""
    widths = [len(cells) for _, cells in rows[:MOST_ABOVE]]
    last_wide = max((index for index, width in enumerate(widths) if width > 1), default=0)
    for index, ((_, cells), (_, below)) in enumerate(pairwise(rows[: last_wide + 1])):
        is_prose = spaced and "w" in _kinds(cells) and len(cells) != mode(widths[::-1])
        if (
            is_prose
            and is_word(below[0])
            and not any(map(is_value, below))
            and (len(below) == 1 or "n" in _kinds(cells))
        ):
            continue
        heads_values = needs_header and len(cells) == len(below) and filled(below) == 2  # As in `,area`.
        if filled(cells) > 1 or (len(cells) == 1 and is_number(cells[0])):
            return index
        if heads_values and any(map(is_number, below)):
            return index
    return last_wide


def _runs_of_words(rows: Sequence[Row], first: int, spacing: int) -> Iterator[tuple[int, int]]:
    """The index at which each run of rows without data begins, and that of the row of data that follows it."""
    top = None
    for index in range(first, len(rows)):
        number, cells = rows[index]
        if top is not None and index - top > MOST_ABOVE:
            top = None
        if top is None and index > MOST_ABOVE and number - rows[index - 1][0] <= spacing:
            continue
        if not any(map(is_value, cells)) or (index + 1 < len(rows) and heads(cells, rows[index + 1][1])):
            top = index if top is None else top
        elif top is not None:
            yield top, index
            top = None


def _typical(rows: Sequence[Row], data: int) -> Sequence[Cell]:
    """Of the first few rows of some data, the one with the fewest gaps."""
    first = takewhile(lambda cells: any(map(is_value, cells)), (cells for _, cells in rows[data : data + TYPICAL]))
    return max(first, key=lambda cells: sum(map(is_value, cells[:COMPARED])), default=rows[data][1])


def _blocks(rows: Sequence[Row], first: int, comments: Sequence[Row]) -> list[_Block]:
    """Words among data of one shape start no block, unless an empty row sets them apart. They may be faulty data."""
    steps = sorted(below[0] - above[0] for above, below in pairwise(rows[:MOST_ABOVE]))
    spacing, commented = mode(steps or [1]), [number for number, _ in comments]

    def is_gap(above: Row, below: Row) -> bool:
        return below[0] - above[0] > spacing * (1 + bisect(commented, below[0]) - bisect(commented, above[0]))

    blocks = [_Block(first, first, [first])]
    for top, data in _runs_of_words(rows, first, spacing):
        typical = _typical(rows, data)
        headings = [i for i in range(top, data) if filled(rows[i][1]) > 1 and heads(rows[i][1], typical)]
        if top == first:
            blocks[0] = _Block(first, data, sorted({first, *headings}))
            continue
        headings = [i for i in headings if NO_LABEL.isdisjoint(cell for cell in rows[i][1] if cell != "")]
        parted = any(is_gap(*pair) for pair in pairwise(rows[top - 1 : data]))
        if headings and (parted or _differ_in_shape(rows[top - 1][1], typical)):
            blocks.append(_Block(top, data, headings, parted))
    return blocks


def _split_as(comment: Row, data: Sequence[Cell]) -> Row:
    """A comment is split at any delimiter if only that gives it as many cells as the data have."""
    number, cells = comment
    words: list[Cell] = list(re.split(r"[,;\s]+", " ".join(map(text, cells)).strip()))
    return (number, words) if len(cells) < len(words) == len(data) else comment


@dataclass
class _Search:
    rows: Sequence[Row]
    comments: Sequence[Row]
    wanted: set[str]
    needs_header: bool
    spaced: bool

    def matches(self, row: Row) -> int:
        """How many of the wanted headings a row has. One may be there by chance, as a word of a title or as data."""
        return len(self.wanted & _names(row))

    def span(self, row: Row, block: _Block) -> int:
        """2 if a row has a heading for each column of the block, 1 if it nearly has, as in R's files, and else 0."""
        cells, data = row[1], [cells for _, cells in self.rows[block.data : block.data + COMPARED]]
        usual = median_low(map(len, data[:TYPICAL]))
        if sum(heading == "" and cell != "" for heading, cell in zip(cells[:usual], data[0])) > 1:
            return 0
        if self.spaced and len(cells) > usual:  # Prose has any number of words.
            return int(len(cells) <= max(map(len, data)))
        return max(2 - max(usual - len(cells), 0), 0)

    def header(self, block: _Block) -> Row:
        """The uppermost of the rows that span the data best and name the most wanted columns."""
        rows = [self.rows[index] for index in block.headings]
        if block.data == block.top:  # The first row has values, or no row has any.
            in_words = takewhile(lambda row: not any(map(is_value, row[1])), self.rows[block.top : COMPARED])
            named = (row for row in in_words if self.matches(row) > 1)
            return rows[0] if self.matches(rows[0]) else next(named, rows[0])

        def merit(row: Row) -> tuple[bool, bool, int, int]:
            span, matches = self.span(row, block), self.matches(row)
            if matches == 1 and len(row[1]) == len(rows[0][1]) and rows[0][0] < row[0] <= rows[0][0] + rows.index(row):
                matches = 0  # Straight under a row of its own width, it may be data that name a species.
            may_hold_spaces = self.spaced and len(row[1]) < len(self.rows[block.data][1])  # As names of fixed width do.
            return matches > 1 and (span > 0 or may_hold_spaces), span > 0, span, matches

        best, data = max(rows, key=merit), self.rows[block.data]
        is_title = not any(merit(best)) and data[0] > self.rows[block.data - 1][0] + 1
        return data if is_title else best

    def commented_header(self, block: _Block, header: Row) -> Row | None:
        """A comment above the data that spans them, and serves better than the header. numpy writes such headers."""
        data, found = self.rows[block.data], []
        lowest = self.rows[block.top - 1][0] if block.parted else 0
        is_data = header == data and "w" not in _kinds(header[1])
        for comment in (comment for comment in self.comments if lowest < comment[0] < data[0]):
            row = _split_as(comment, data[1])
            may_be_prose = self.spaced or row is not comment
            serves_better = is_data or self.matches(row) > max(self.matches(header), may_be_prose)
            if serves_better and self.span(row, block) == 2 and heads(row[1], _typical(self.rows, block.data)):
                found.append(row)
        return max(found, key=lambda row: (self.matches(row), 0 if self.matches(row) else row[0]), default=None)

    def starts_a_table(self, block: _Block, header: Row, earlier: Sequence[Row]) -> bool:
        """Whether a later block is a table of its own, given the headers above it. If not, it is more of their data."""
        matches, same_width = self.matches(header), len(header[1]) == len(earlier[-1][1])
        if matches > 1:
            return True
        if any(map(is_value, header[1])) or not self.span(header, block):
            return False
        if block.parted:
            is_under_header = self.rows[block.top - 1] is earlier[-1]  # Then it may be a row of units.
            return not same_width or (self.needs_header and (matches > 0 or not is_under_header))
        return not same_width and matches > max(map(self.matches, earlier))

    def tables(self, first: int) -> list[tuple[_Block, Row]]:
        """Each with its header."""
        tables: list[tuple[_Block, Row]] = []
        for block in _blocks(self.rows, first, self.comments):
            header = self.header(block)
            if self.needs_header and block.top <= MOST_ABOVE:
                header = self.commented_header(block, header) or header
            if not tables or self.starts_a_table(block, header, [row for _, row in tables[-COMPARED:]]):
                tables.append((block, header))
        return tables


def _names(row: Row) -> set[str]:
    return {bare(cell) for cell in row[1] if isinstance(cell, str)} - {""}


def find_layout(
    rows: Sequence[Row], comments: Sequence[Row], wanted: Collection[str], *, needs_header: bool, spaced: bool
) -> Layout:
    """`comments` are without their #. `spaced` says that spaces separate the cells, so that prose has many."""
    search = _Search(rows, comments, set(map(bare, wanted)), needs_header, spaced)
    blocks, headers = zip(*search.tables(_first_beyond_titles(rows, needs_header=needs_header, spaced=spaced)))
    ends = [block.top for block in blocks[1:]] + [len(rows)]

    def merit(index: int) -> tuple[bool, int, int]:
        """Data that need no header are never passed over for their length alone."""
        is_wanted = search.matches(headers[index]) > 0
        return (is_wanted, ends[index] - blocks[index].data, index) if is_wanted or needs_header else (False, 0, -index)

    chosen = max(range(len(blocks)), key=merit)
    last = next((index for index in range(chosen + 1, len(blocks)) if blocks[index].parted), len(blocks))
    header, others = headers[chosen], headers[:chosen] + headers[last:]
    rivals = (other[0] for other in others if len(_names(header) & _names(other)) > 1)
    start = bisect(rows, header[0], key=lambda row: row[0])
    comment = None if needs_header else search.commented_header(blocks[chosen], header)
    return Layout(header, start, ends[last - 1], next(rivals, None), comment)


def layout_under(header: Row, rows: Sequence[Row], comments: Sequence[Row], *, needs_header: bool) -> Layout:
    """For a header that the user named, and the rows below it. The table ends at the next one that is set apart."""
    below = [comment for comment in comments if comment[0] > header[0]]
    later = _Search([header, *rows], below, _names(header), needs_header, spaced=False).tables(0)[1:]
    return Layout(header, 0, next((block.top - 1 for block, _ in later if block.parted), len(rows)))
