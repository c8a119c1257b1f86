"""Pooling results into rows, and comparing the first row with each other."""

import logging
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

import numpy as np

from ijp_torch.core.errors import InputError
from ijp_torch.evaluation.bootstrap import paired_interval
from ijp_torch.evaluation.stored import CLOSED_LOOP, OPEN_LOOP, SUITE
from ijp_torch.evaluation.suite.summary import ON_COMPLETED
from ijp_torch.evaluation.tables.results import Case, Result

_HEADLINES = {
    CLOSED_LOOP: ("score", "no_at_fault_collision", "drivable_area", "progress", "time_to_collision", "comfort"),
    SUITE: (
        *("success", "at_fault_collision", "time_to_goal", "imposed_braking", "imposed_delay", "comfort"),
        *("at_fault_collision_per_km", "red_light_per_km", "off_road_per_km", "stuck_per_km"),
    ),
    OPEN_LOOP: (
        *("prediction/ade_top1", "prediction/fde_top1", "plan/ade", "plan/fde", "plan/collision_rate"),
        *("hindsight/prediction", "hindsight/regret", "counterfactual/ade_joint", "counterfactual/fde_joint"),
    ),
}
_log = logging.getLogger(__name__)

_Member = list[Result]
"""The results of one planner with one set of weights."""


class Row(NamedTuple):
    """One line of the table. All but the first three are by figure."""

    name: str
    members: int
    """How many different pairs were pooled."""
    cases: int
    means: dict[str, float | None]
    spreads: dict[str, float | None]
    """The standard deviation of the members' means."""
    differences: dict[str, dict[str, Any]]
    """The first row's mean less this one's, as `paired_interval` gives it; empty in the first row."""


class Table(NamedTuple):
    """What `ijp compare` writes."""

    kind: str
    figures: list[str]
    rows: list[Row]


def make_table(kind: str, results: Sequence[Result], pools: Sequence[str] = (), figures: Sequence[str] = ()) -> Table:
    """Results of the same weights and settings share a row, as do those that match one of `pools`.

    Args:
        pools: Each is `NAME=PATTERN`. The pattern is held against a result's name, checkpoint and folder.
        figures: The columns, or `all`; by default a few.
    """
    groups, chosen = _groups(results, pools), _chosen_figures(kind, results, figures)
    first, rows = next(iter(groups.values())), list[Row]()
    for name, members in groups.items():
        if _cases(members) != _cases(first):
            shared = len(_cases(members) & _cases(first))
            _log.warning("%s was evaluated on other cases than %s; they share %d", name, rows[0].name, shared)
        each = {key: [mean for own in members if (mean := _mean([own], key)) is not None] for key in chosen}
        spreads = {key: float(np.std(means, ddof=1)) if len(means) > 1 else None for key, means in each.items()}
        differences = {key: _difference(first, members, key) for key in chosen} if rows else {}
        means = {key: _mean(members, key) for key in chosen}
        rows.append(Row(name, len(members), len(_cases(members)), means, spreads, differences))
    return Table(kind, chosen, rows)


def _chosen_figures(kind: str, results: Sequence[Result], wanted: Sequence[str]) -> list[str]:
    known = list(dict.fromkeys(key for result in results for sums in result.cases.values() for key in sums))
    if list(wanted) == ["all"]:
        return known
    if strange := [key for key in wanted if key not in known]:
        raise InputError(f"--figures: there is no figure {strange[0]!r}; there are {', '.join(known)}")
    return list(dict.fromkeys(wanted)) or [key for key in _HEADLINES[kind] if key in known]


def _groups(results: Sequence[Result], pools: Sequence[str]) -> dict[str, list[_Member]]:
    by_weights: dict[Any, _Member] = {}
    for result in results:
        by_weights.setdefault(result.fingerprint or (result.folder, result.name), []).append(result)
    members = list(by_weights.values())
    names, pooled = _distinct_names(members), dict[int, str]()
    for pool in pools:
        title, _, pattern = pool.partition("=")
        if not (title and pattern):
            raise InputError(f"--pool {pool}: it must be NAME=PATTERN, such as 'End to end=runs/*/e2e.ckpt'")
        matching = [number for number, own in enumerate(members) if _matches(own, names[number], pattern)]
        if not matching:
            raise InputError(f"--pool {pool}: it matches none of {', '.join(names)}")
        for number in matching:
            if pooled.setdefault(number, title) != title:
                raise InputError(f"--pool {pool}: {names[number]} is in the pool {pooled[number]} already")
    groups: dict[str, list[_Member]] = {title: [] for title in pooled.values()}
    for number, member in enumerate(members):
        groups.setdefault(pooled.get(number, names[number]), []).append(member)
    return groups


def _matches(member: _Member, name: str, pattern: str) -> bool:
    texts = [name, *(text for own in member for text in (own.name, own.checkpoint, own.folder) if text)]
    return any(text == pattern or fnmatchcase(text, pattern) for text in texts)


def _distinct_names(members: Sequence[_Member]) -> list[str]:
    """Where names are equal the checkpoint is added, and where that does not help, the folder."""
    results = [member[0] for member in members]
    names = [own.name for own in results]
    for details in ([own.checkpoint for own in results], [own.folder for own in results]):
        counts = Counter(names)
        names = [
            f"{own.name} ({detail})" if counts[name] > 1 and detail else name
            for own, name, detail in zip(results, names, details, strict=True)
        ]
    return names


def _cases(members: Sequence[_Member]) -> set[Case]:
    return {case for member in members for result in member for case in result.cases}


def _sums(members: Sequence[_Member], figure: str) -> Iterator[tuple[Case, tuple[float, float]]]:
    """A case that the same weights met in two evaluations of one source counts once."""
    for member in members:
        once = {(own.source, case): sums for own in member for case, sums in own.cases.items()}
        yield from ((case, sums[figure]) for (_, case), sums in once.items() if figure in sums)


def _mean(members: Sequence[_Member], figure: str) -> float | None:
    total, count = sum((np.array(sums) for _, sums in _sums(members, figure)), np.zeros(2))
    return float(total / count) if count else None


def _difference(first: Sequence[_Member], second: Sequence[_Member], figure: str) -> dict[str, Any]:
    both = [result for member in (*first, *second) for result in member]
    shared = (_cases(first) & _cases(second)).difference(*(result.unpaired for result in both))
    if figure in ON_COMPLETED:
        shared -= {case for case, (success, _) in _sums([*first, *second], "success") if not success}
    return paired_interval(_by_scenario(first, figure, shared), _by_scenario(second, figure, shared))


def _by_scenario(members: Sequence[_Member], figure: str, cases: Collection[Case]) -> dict[Any, Any]:
    totals: dict[Any, Any] = {}
    for case, sums in _sums(members, figure):
        if case in cases:
            totals[case.split, case.scenario] = np.add(totals.get((case.split, case.scenario), 0.0), sums)
    return totals
