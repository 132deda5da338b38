"""Read a census, in whichever shape it was kept, as the prey and the predators of each patch at each visit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from analytics.io.cells import NO_LABEL, Row, is_number, is_word
from analytics.io.errors import InputError, shown, unknown
from analytics.io.headings import AREAS, COUNTS, PATCHES, VISITS, columns_meaning
from analytics.io.labels import fold, words
from analytics.io.reading import TableSource, read_table
from analytics.io.tables import Table, Usage, is_total

MAX_GROUPS = 10_000
SUMMARIES = ("mean", "average", "sd", "se", "median")  # Headings beside the patches, as are totals.
WIDE, LONG, ANIMALS, COLUMNS = "wide", "long", "one row for each animal", "patches in columns"


@dataclass(frozen=True)
class Choices:
    """What the user has said about the table. See `observe`."""

    prey: str
    predator: str
    by: Sequence[str]
    patch: Sequence[str]
    visit: Sequence[str]
    species: str | None
    count: str | float | None
    add_up: bool


@dataclass(frozen=True)
class Sample:
    """One group's counts."""

    label: dict[str, str]
    counts: NDArray  # (prey and predator, count)
    patch: NDArray  # Which patch each count is of, numbered in any way.


@dataclass(frozen=True)
class Counts:
    samples: list[Sample]
    shape: str
    rows: int  # Of data, after any selection,
    rows_missing: int  # and how many of those lack a value.
    usage: Usage
    absent: int = 0  # Counts that were taken to be 0 for want of a row.
    added_up: int = 0  # Rows that were added to another for the same patch and species.
    other_species: Sequence[str] = ()
    may_repeat: bool = False  # Each row was taken for a patch of its own, though the headings suggest otherwise.


def read_counts(data: TableSource, sheet: str | None, where: Mapping[str, object], choices: Choices) -> Counts:
    table = read_table(data, sheet=sheet)
    names = choices.prey, choices.predator
    if choices.species is None and choices.count is None and all(table.find(name) is not None for name in names):
        columns = [table.column(name) for name in names]
        if columns[0] == columns[1]:
            raise InputError("the prey and the predator must be different columns")
        table.refuse_totals()
        return _wide(table.without_units(columns).where(where), columns, choices)
    if fold(choices.prey) == fold(choices.predator):
        raise InputError("the prey and the predator must be different species")
    species = _species_column(table, choices)
    if _has_patches_in_columns(table, species, choices):
        return _in_columns(table.where(where), species, choices)
    count = _count_column(table, species, choices)
    table.refuse_totals()
    return _long(table.without_units([] if count is None else [count]).where(where), species, count, choices)


def _named(table: Table, names: Sequence[str]) -> list[int]:
    return [table.column(name) for name in names]


def _codes(table: Table, columns: Sequence[int], *, exact: bool = False) -> NDArray:
    """A number for each row, the same for rows that agree in these columns, counted in order of appearance."""
    seen: dict[tuple[str, ...], int] = {}
    labels = [table.peek(j) if exact else map(str.casefold, table.peek(j)) for j in columns]
    if not labels:
        return np.zeros(len(table.rows), int)
    return np.array([seen.setdefault(key, len(seen)) for key in zip(*labels)], int)


def _different(table: Table, columns: Sequence[int], *, exact: bool = False) -> int:
    return int(_codes(table, columns, exact=exact).max(initial=-1)) + 1


def _unlabelled(table: Table, columns: Sequence[int]) -> NDArray:
    missing = np.zeros(len(table.rows), bool)
    for column in columns:
        missing |= np.array([label in NO_LABEL for label in table.texts(column)], bool)
    return missing


def _numbers(table: Table, column: int) -> NDArray:
    values = table.numbers(column, allow_missing=True)
    table.refuse((values < 0) | (values > 1e15), "a count must be from 0 to 1e15", column)
    return values


def _samples(
    table: Table, by: list[int], names: Sequence[str], rows: NDArray, counts: NDArray, patch: NDArray
) -> list[Sample]:
    """Split counts into groups. Each count belongs to the group of one of the table's rows."""
    group = _codes(table, by)[rows]
    order = np.argsort(group, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(group[order])) + 1) if len(order) else []
    if not 0 < len(groups) <= MAX_GROUPS:
        raise InputError(f"{table.source}: has {len(groups):,} groups of complete rows; 1 to {MAX_GROUPS:,} are needed")
    labels = {name: table.texts(column) for name, column in zip(names, by)}
    return [
        Sample({name: texts[rows[members[0]]] for name, texts in labels.items()}, counts[:, members], patch[members])
        for members in groups
    ]


def _wide(table: Table, columns: list[int], choices: Choices) -> Counts:
    by, rows = _named(table, choices.by), len(table.rows)
    counts = np.array([_numbers(table, column) for column in columns])
    incomplete = np.isnan(counts).any(axis=0) | _unlabelled(table, by)
    table, counts = table.without(incomplete, "missing"), counts[:, ~incomplete]
    visits = _named(table, choices.visit) or columns_meaning(table, VISITS, by + columns)
    visits = [column for column in visits if _different(table, [*by, column]) > _different(table, by)]
    patches, may_repeat = _wide_patches(table, by, visits, columns, choices)
    patch, first = np.arange(len(table.rows)), np.arange(len(table.rows))
    if patches:
        keys = by + patches + visits
        exact = _different(table, keys, exact=True) > _different(table, keys)
        nameless = _unlabelled(table, patches[-1:] if choices.patch else patches)
        patch = np.where(nameless, -1 - patch, _codes(table, by + patches, exact=exact))
        if choices.add_up:
            together = _codes(table, by + patches + _named(table, choices.visit), exact=exact)
            _, first, which = np.unique(np.where(nameless, patch, together), return_index=True, return_inverse=True)
            counts, visits = np.array([np.bincount(which, values) for values in counts]), _named(table, choices.visit)
    elif choices.add_up or choices.visit:
        raise InputError(f"{table.source}: say with --patch COLUMN which column names the patches")
    roles = {
        "prey": columns[:1],
        "predator": columns[1:],
        "by": by,
        "patch": patches,
        "visit": visits if patches else [],
    }
    return Counts(
        samples=_samples(table, by, choices.by, first, counts, patch[first]),
        shape=WIDE,
        rows=rows,
        rows_missing=int(incomplete.sum()),
        usage=table.usage(roles),
        added_up=len(table.rows) - len(first),
        may_repeat=may_repeat,
    )


def _wide_patches(
    table: Table, by: list[int], visits: list[int], counts: list[int], choices: Choices
) -> tuple[list[int], bool]:
    """The columns that name a row's patch; and if none plainly do, whether patches may repeat all the same."""
    if choices.patch:
        return _named(table, choices.patch), False
    taken, rows = by + visits + counts, len(table.rows)
    small, large = (columns_meaning(table, meaning, taken) for meaning in (PATCHES, AREAS))
    if small or (large and _different(table, by + large + visits) == rows):
        return sorted(small + large), False
    if visits:  # Any column of labels will do, if it has each label at most once a visit, and most at several.
        for column in set(range(len(table.header))).difference(taken, large):
            keys = [*by, *large, column]
            labels = any(map(is_word, table.peek(column))) or "id" in words(table.header[column])
            if labels and _different(table, keys + visits) == rows >= 1.5 * _different(table, keys):
                return sorted([*large, column]), False
    return [], bool(visits or large)


def _species_column(table: Table, choices: Choices) -> int:
    """The column whose cells name the prey and the predator."""
    names = choices.prey, choices.predator
    columns = range(len(table.header)) if choices.species is None else [table.column(choices.species)]
    levels = {column: {fold(label): label for label in set(table.peek(column))} for column in columns}
    holding = [column for column in columns if any(fold(name) in levels[column] for name in names)]
    both = [column for column in holding if all(fold(name) in levels[column] for name in names)]
    if len(both) == 1:
        return both[0]
    if both:
        headings = " and ".join(shown(table.header[column]) for column in both)
        raise InputError(f"{table.source}: {headings} all name both species; choose one with --species COLUMN")
    usual = table.find("species", "taxon") if choices.species is None else columns[0]
    if holding or (usual is not None and all(table.find(name) is None for name in names)):
        column = holding[0] if holding else usual
        assert column is not None
        lacking = next(name for name in names if fold(name) not in levels[column])
        cause = unknown("species", lacking, sorted(filter(None, levels[column].values())))
        raise InputError(f"{table.source}, column {shown(table.header[column])}: {cause}. {_NAME_THEM}")
    raise table.lacks(next((name for name in names if table.find(name) is None), names[0]), _NAME_THEM)


_NAME_THEM = "Name the two with --prey NAME --predator NAME"


def _has_patches_in_columns(table: Table, species: int, choices: Choices) -> bool:
    if choices.patch or choices.count is not None:
        return False
    taken = [species, *_named(table, [*choices.by, *choices.visit])]
    numbered = [column for column, heading in enumerate(table.header) if any(map(str.isdigit, heading))]
    places = columns_meaning(table, PATCHES | AREAS, taken + numbered)  # `Plot 1` and `Plot 2` are patches themselves.
    if places:
        return False
    prey = table.without(np.array([fold(label) != fold(choices.prey) for label in table.peek(species)]), "")
    one_row_each = _different(prey, taken + columns_meaning(table, VISITS, taken)) == len(prey.rows)
    return one_row_each and len(_patch_columns(prey, taken)) > 1


def _patch_columns(table: Table, taken: list[int]) -> list[int]:
    """Where patches are in columns: all those that hold numbers, but for totals and the like."""
    taken = taken + columns_meaning(table, VISITS | {"id"}, taken)
    return [
        column
        for column, heading in enumerate(table.header)
        if column not in taken
        and heading
        and not is_total(heading)
        and fold(heading) not in SUMMARIES
        and any(is_number(cells[column]) for _, cells in table.rows)
    ]


def _in_columns(table: Table, species: int, choices: Choices) -> Counts:
    """Read it as the long table that it stands for."""
    names = {fold(choices.prey), fold(choices.predator)}
    taken = [species, *_named(table, [*choices.by, *choices.visit])]
    patches, rows = _patch_columns(table, taken), len(table.rows)
    others = sorted({label for label in table.peek(species) if fold(label) not in names} - NO_LABEL)
    table = table.without(np.array([fold(label) not in names for label in table.peek(species)]), "other species")
    patches = [j for j in patches if not all(is_word(cells[j]) for _, cells in table.rows)]
    if len({table.header[column] for column in patches}) < len(patches):
        for column in patches:
            table.find(table.header[column])  # This refuses a heading that stands twice.
    labels = taken + columns_meaning(table, VISITS, taken)
    cells: list[Row] = [
        (number, [*(row[j] for j in labels), table.header[column], "" if np.isnan(value) else value])
        for column in patches
        for (number, row), value in zip(table.rows, _numbers(table, column).tolist())
    ]
    long = Table(table.source, [*(table.header[j] for j in labels), " patch", " count"], cells)
    found = _long(long, 0, len(labels) + 1, replace(choices, patch=[" patch"]))
    roles = {"species": [species], "by": _named(table, choices.by), "visit": labels[1 + len(choices.by) :]}
    return replace(found, shape=COLUMNS, rows=rows, other_species=others, usage=table.usage(roles | {"patch": patches}))


def _count_column(table: Table, species: int, choices: Choices) -> int | None:
    """None if each row is one animal."""
    if isinstance(choices.count, str):
        return table.column(choices.count)
    if choices.count is not None:
        if choices.count != 1:
            raise InputError(f"--count is a column, or 1 if each row is one animal, not {choices.count:g}")
        return None
    taken = [species, *_named(table, [*choices.by, *choices.patch, *choices.visit])]
    taken += columns_meaning(table, PATCHES | AREAS | VISITS | {"id"}, taken)
    usual = columns_meaning(table, COUNTS, taken)
    if len(usual) == 1:
        return usual[0]
    numeric = usual or [
        column
        for column, heading in enumerate(table.header)
        if column not in taken
        and heading
        and "id" not in words(heading)
        and any(map(is_number, set(table.peek(column))))
    ]
    if numeric:
        raise InputError(
            f"{table.source}: say with --count COLUMN which column has the counts "
            f"({', '.join(table.header[column] for column in numeric[:16])}), or --count 1 if each row is one animal"
        )
    return None


def _long_patches(table: Table, taken: list[int], choices: Choices) -> list[int]:
    patches = _named(table, choices.patch) or columns_meaning(table, PATCHES | AREAS, taken)
    taken = taken + columns_meaning(table, VISITS, taken)
    spare = [column for column, heading in enumerate(table.header) if column not in taken and heading]
    if not patches and len(spare) != 1:
        headings = ", ".join(table.header[column] for column in spare[:16])
        raise InputError(f"{table.source}: say with --patch COLUMN which column names the patches: {headings}")
    return patches or spare


def _long(table: Table, species: int, count: int | None, choices: Choices) -> Counts:
    by, visits, rows = _named(table, choices.by), _named(table, choices.visit), len(table.rows)
    counted = [] if count is None else [count]
    patches = _long_patches(table, [species, *by, *visits, *counted], choices)
    if not visits and not choices.add_up:
        visits = _usual_visits(table, by, [species, *patches, *counted], each_row_an_animal=count is None)
    table = table.without(_unlabelled(table, by + patches + visits), "missing")

    roles = {fold(choices.prey): 0, fold(choices.predator): 1}
    labels = table.texts(species)
    role_of = {label: roles.get(fold(label), -1) for label in set(labels)}
    role = np.array([role_of[label] for label in labels], int)
    blank = _unlabelled(table, [species])
    ours = table.without(blank, "no species").without(role[~blank] < 0, "other species")
    values = np.ones(len(ours.rows)) if count is None else _numbers(ours, count)

    keys = by + patches + visits
    exact = count is not None and _different(ours, [*keys, species], exact=True) > _different(ours, [*keys, species])
    unit = _codes(table, keys, exact=exact)  # A patch at a visit. Any species' row shows that it was searched.
    first = np.unique(unit, return_index=True)[1]
    cell = role[role >= 0] * len(first) + unit[role >= 0]
    entries = np.bincount(cell, minlength=2 * len(first))
    added_up = int((entries - 1).clip(0).sum()) if count is not None else 0
    if added_up and not choices.add_up:
        _refuse_unexplained_repeats(ours, [*keys, species], counted)
    counts = np.bincount(cell, values, 2 * len(first)).reshape(2, -1)
    complete = ~np.isnan(counts[0] + counts[1])
    patch = _codes(table, by + patches, exact=exact)
    ours = ours.without(~complete[unit[role >= 0]], "missing")
    used = {"species": [species], "count": counted, "by": by, "patch": patches, "visit": visits}
    return Counts(
        samples=_samples(table, by, choices.by, first[complete], counts[:, complete], patch[first[complete]]),
        shape=ANIMALS if count is None else LONG,
        rows=rows,
        rows_missing=len(ours.left_out.get("missing", ())),
        usage=ours.usage(used),
        absent=int((entries.reshape(2, -1)[:, complete] == 0).sum()),
        added_up=added_up,
        other_species=sorted({label for label in role_of if role_of[label] < 0} - NO_LABEL),
    )


def _usual_visits(table: Table, by: list[int], taken: list[int], *, each_row_an_animal: bool) -> list[int]:
    groups = _different(table, by)
    visits = [j for j in columns_meaning(table, VISITS, by + taken) if _different(table, [*by, j]) > groups]
    if visits and each_row_an_animal:  # It may as well be the time at which each was seen.
        raise _choice(table, "has one row for each animal, at different values of", visits[0])
    return visits


def _refuse_unexplained_repeats(table: Table, keys: list[int], counted: list[int]) -> None:
    """Rows for one patch and species are added up, unless some column suggests that they are different counts."""
    known, rows = _different(table, keys), len(table.rows)
    others = [j for j, heading in enumerate(table.header) if j not in keys + counted and heading]
    telling = [j for j in others if _different(table, [*keys, j]) > known and _different(table, [j]) < rows]
    if telling:
        raise _choice(table, "has several rows for one patch and species, which differ in", telling[0])


def _choice(table: Table, cause: str, column: int) -> InputError:
    heading = table.header[column]
    typed = heading if heading.isidentifier() else f'"{heading}"'
    return InputError(
        f"{table.source}: {cause} {shown(heading)}. Choose --visit {typed} if those are repeated counts of a patch, "
        f"--by {typed} for a C of each, or --add-up to pool them"
    )
