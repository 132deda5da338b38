"""Where a table lies among the rows of a file.

A file is split into blocks. A block is a run of data rows, with the rows of words directly above it: titles, headings
and units. The table is the block whose headings name a column that the caller wants, or else the longest. Its header
is the row of words that best spans its data.
"""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

from analytics.io.cells import NO_LABEL, Cell, Row, is_missing, is_number, text
from analytics.io.dates import is_time
from analytics.io.labels import bare

MOST_ABOVE = 500  # Rows above the header. Further down, only an empty row can start a new block.
COMPARED = 40  # The columns, and the rows of data, by which a block is judged.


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


def _first_beyond_titles(rows: Sequence[Row], needs_header: bool) -> int:
    """A title is a lone cell of words above wider rows."""
    last_wide = max((index for index, (_, cells) in enumerate(rows[:MOST_ABOVE]) if len(cells) > 1), default=0)
    for index, ((_, cells), (_, below)) in enumerate(pairwise(rows[: last_wide + 1])):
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


def _blocks(rows: Sequence[Row], first: int) -> list[_Block]:
    """Words among data of one shape start no block, unless an empty row sets them apart. They may be faulty data."""
    spacing = min((below[0] - above[0] for above, below in pairwise(rows[:MOST_ABOVE])), default=1)
    blocks = [_Block(first, first, [first])]
    for top, data in _runs_of_words(rows, first, spacing):
        headings = [i for i in range(top, data) if filled(rows[i][1]) > 1 and heads(rows[i][1], rows[data][1])]
        if top == first:
            blocks[0] = _Block(first, data, sorted({first, *headings}))
            continue
        headings = [i for i in headings if NO_LABEL.isdisjoint(cell for cell in rows[i][1] if cell != "")]
        parted = any(below[0] - above[0] > spacing for above, below in pairwise(rows[top - 1 : data]))
        if headings and (parted or _differ_in_shape(rows[top - 1][1], rows[data][1])):
            blocks.append(_Block(top, data, headings, parted))
    return blocks


def _split_as(comment: Row, data: Sequence[Cell]) -> Row:
    """A comment is split at any delimiter if only that gives it as many cells as the data have."""
    number, cells = comment
    words: list[Cell] = list(re.split(r"[,;\s]+", " ".join(map(text, cells)).strip()))
    return number, words if len(cells) < len(words) == len(data) else cells


class _Search:
    def __init__(self, rows: Sequence[Row], comments: Sequence[Row], wanted: Collection[str], spaced: bool) -> None:
        self.rows, self.comments, self.spaced = rows, comments, spaced
        self.wanted = set(map(bare, wanted))

    def matches(self, row: Row) -> int:
        return len(self.wanted.intersection(bare(text(cell)) for cell in row[1]))

    def span(self, row: Row, block: _Block) -> int:
        """2 if a row has a heading for each column of the block, 1 if it lacks one as R's files do, and 0 otherwise."""
        cells, data = row[1], [cells for _, cells in self.rows[block.data : block.data + COMPARED]]
        usual = sorted(map(len, data[:5]))[len(data[:5]) // 2]
        least = min(usual, len(data[0]))
        unheaded = sum(heading == "" and cell != "" for heading, cell in zip(cells[:least], data[0]))
        if unheaded > 1 or (self.spaced and len(cells) > max(map(len, data))):
            return 0
        return max(2 - max(least - len(cells), 0), 0)

    def header(self, block: _Block) -> Row:
        """The uppermost of the rows that span the data best and name the most wanted columns."""
        rows = [self.rows[index] for index in block.headings]
        if block.data == block.top and not any(is_value(cell) for _, cells in self.rows[:COMPARED] for cell in cells):
            named = (row for row in self.rows[block.top : COMPARED] if self.matches(row) > 1)  # A table of words.
            return rows[0] if self.matches(rows[0]) else next(named, rows[0])
        best = max(rows, key=lambda row: (self.span(row, block), self.matches(row)))
        data = self.rows[block.data]
        is_title = not (self.span(best, block) or self.matches(best)) and data[0] > self.rows[block.data - 1][0] + 1
        return data if is_title else best

    def commented_header(self, block: _Block, header: Row) -> Row | None:
        """A comment above the data that spans them, and serves better than the header. numpy writes such headers."""
        data = self.rows[block.data]
        lowest = max((number for number, _ in self.rows[: block.top]), default=0) if block.parted else 0
        above = (_split_as(row, data[1]) for row in self.comments if lowest < row[0] < data[0])
        rows = [row for row in above if self.span(row, block) == 2 and heads(row[1], data[1])]
        best = max(rows, key=lambda row: (self.matches(row), row[0] if not self.matches(row) else 0), default=None)
        if best is None or header[0] < data[0]:
            return best if best and self.matches(best) > self.matches(header) else None
        return best if self.matches(best) > self.matches(header) or "w" not in _kinds(header[1]) else None


def find_layout(
    rows: Sequence[Row], comments: Sequence[Row], wanted: Collection[str], *, needs_header: bool, spaced: bool
) -> Layout:
    """`comments` are without their #. `spaced` says that spaces separate the cells, so that prose has many."""
    search, blocks = _Search(rows, comments, wanted, spaced), _blocks(rows, _first_beyond_titles(rows, needs_header))
    ends = [block.top for block in blocks[1:]] + [len(rows)]
    headers = [search.header(block) for block in blocks]
    commented = [search.commented_header(block, header) for block, header in zip(blocks[:COMPARED], headers)]
    if needs_header:
        headers[:COMPARED] = [comment or header for comment, header in zip(commented, headers)]

    def merit(index: int) -> tuple[bool, int, int]:
        """A later block must be set apart or be wanted, as the rows above it are then left out."""
        is_wanted = search.matches(headers[index]) > 0
        may_be_chosen = is_wanted or index == 0 or (needs_header and blocks[index].parted)
        return is_wanted, ends[index] - blocks[index].data if may_be_chosen else 0, index * may_be_chosen

    chosen = max(range(len(blocks)), key=merit)
    last = next((index for index in range(chosen + 1, len(blocks)) if blocks[index].parted), len(blocks))
    header, others = headers[chosen], headers[:chosen] + headers[last:]
    names = {bare(text(cell)) for cell in header[1]} - {""}
    rivals = (number for number, cells in others if len(names.intersection(bare(text(c)) for c in cells)) > 1)
    start = next((index for index, (number, _) in enumerate(rows) if number > header[0]), len(rows))
    comment = None if needs_header or chosen else commented[0]
    return Layout(header, start, ends[last - 1], next(rivals, None), comment)


def layout_under(header: Row, rows: Sequence[Row]) -> Layout:
    """For a header that the user named, and the rows below it. The table ends at the next block that is set apart."""
    blocks = _blocks([header, *rows], 0)[1:]
    return Layout(header, 0, next((block.top - 1 for block in blocks if block.parted), len(rows)))
