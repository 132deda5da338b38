"""What `spacerace observe` says."""

from collections.abc import Sequence

from analytics.covariance.answers import ANSWERS, Answers
from analytics.field.census import FEW_PATCHES, Census, Group, predict, take_census
from analytics.io.report import Report, as_data
from analytics.io.tables import TableSource
from analytics.io.words import counted, footnotes, span, table
from analytics.process.rates import Model
from analytics.reports.answers import notes_on

MOST_NOTES = 8  # Each group's theory may add its own.


def observe(
    data: TableSource,
    prey: str = "prey",
    predator: str = "predator",
    *,
    by: str | Sequence[str] = (),
    model: Model | None = None,
    seed: int = 0,
) -> Report:
    """C with a bootstrap interval, from a table with one row for each patch and the named columns of counts.

    `by` names columns, such as date or site, that split the rows into groups. With a model, the report also gives
    the C that its theory predicts at the observed densities.
    """
    by = [by] if isinstance(by, str) else list(by)
    census = take_census(data, prey, predator, by, seed)
    groups, notes = as_data(census.groups), _notes(census)
    predictions = [predict(model, group) for group in census.groups] if model else []
    for entry, predicted in zip(groups, predictions):
        entry["predicted"] = predicted.covariance
    if model:
        more = dict.fromkeys([*model.caveats, *(note for predicted in predictions for note in notes_on(predicted))])
        notes += list(more)[: MOST_NOTES - len(notes)]
    report = {"rows": census.rows, "rows_missing": census.rows_missing, "groups": groups, "notes": notes}
    if not by:
        report |= groups[0]
    return Report(report, _lines(census.groups, predictions) + footnotes(notes))


def _notes(census: Census) -> list[str]:
    notes = []
    if census.rows_missing:
        notes.append(f"Left out for missing values: {counted(census.rows_missing, 'row')}.")
    if not census.whole_numbers:
        notes.append("Some counts are not whole numbers, so the variance-to-mean ratios depend on their unit.")
    if any(group.patches < FEW_PATCHES for group in census.groups):
        notes.append(f"With fewer than {FEW_PATCHES} patches, a bootstrap interval tends to be too narrow.")
    return notes


def _lines(groups: list[Group], predictions: list[Answers]) -> list[str]:
    labels, names = [", ".join(group.group.values()) or "all" for group in groups], list(groups[0].means)
    moments = table(
        ["", "patches", *(f"mean {name}" for name in names), *(f"var/mean {name}" for name in names)],
        (
            [label, f"{g.patches:,}", *g.means.values(), *g.variance_to_mean.values()]
            for label, g in zip(labels, groups)
        ),
    )
    header = ["", "C", "95% interval", "winner"]
    rows = [
        [label, group.covariance, span(*group.interval, style=".3g"), group.winner or "undecided"]
        for label, group in zip(labels, groups)
    ]
    if predictions:
        header += ANSWERS
        rows = [[*row, *predicted.covariance.values()] for row, predicted in zip(rows, predictions)]
    return [*moments, "", *table(header, rows)]
