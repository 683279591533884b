"""The same signal given twice. It would be on both sides of a held-out score."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bciserve._common import Float64, InputError, find_columns

from .fingerprint import STEP, Fingerprint, fingerprint
from .matching import Moments, find_matches
from .recording import Recording, data_hash, distinct_names
from .selection import Selection
from .trials import Indices

# Twins match in this many different seconds, or in half of those that their trials have.
_FEWEST_SECONDS = 3
# Two trials are one if the same signal comes within this many seconds of their markers.
_SAME_TIME = 0.02
_MOST_OVERLAPPING = 0.1
_MOST_NAMED = 6


@dataclass(frozen=True)
class Twins:
    """`pairs` names the recordings that share signal. `fingerprints` has one for each recording."""

    fingerprints: list[Fingerprint]
    pairs: list[tuple[str, str]]
    warnings: list[str]


def find_twins(selection: Selection, channels: Sequence[str]) -> Twins:
    """Also leaves out of the selection each trial that repeats an earlier one of its recording."""
    recordings, cues = selection.recordings, selection.cues
    names, rate = distinct_names(recordings), recordings[0].sample_rate
    spans = (cues.onsets[:, None] + selection.labelling.span) / rate
    owns = [cues.recordings == number for number in range(len(recordings))]
    fingerprints = [
        replace(fingerprint(recording, channels, spans[own]), name=name)
        for recording, own, name in zip(recordings, owns, names, strict=True)
    ]
    here, there, _ = find_matches(fingerprints, fingerprints)

    repeats, warnings = np.zeros(len(cues), bool), []
    for number, own in enumerate(owns):
        within = (here.recordings == number) & (there.recordings == number)
        repeats[own], partners = _partners(spans[own], here.times[within], there.times[within])
        if _are_windows_of_trials(partners, cues.labels[own]):
            warnings.append(
                f"Trials of {names[number]} overlap others of their class, as windows of one trial "
                "do, so the score may be too high. Give each trial once, and whole."
            )
    sharing = _sharing(fingerprints, here, there)
    for trial, earlier in _exact_copies(selection, channels):
        repeats[trial] |= cues.recordings[trial] == cues.recordings[earlier]
        sharing.append((cues.recordings[trial], cues.recordings[earlier]))
    selection.leave_out("with the same signal as an earlier trial" * bool(x) for x in repeats)

    return Twins(
        fingerprints, twin_names(fingerprints, list(map(data_hash, recordings)), sharing), warnings
    )


def twin_names(
    fingerprints: Sequence[Fingerprint], hashes: Sequence[str], sharing: Sequence[tuple[int, int]]
) -> list[tuple[str, str]]:
    """Equal `hashes` count too: they hold even where there are no trials."""
    pairs = {(number, hashes.index(each)) for number, each in enumerate(hashes)}
    pairs |= {(max(pair), min(pair)) for pair in sharing}
    return [(fingerprints[a].name, fingerprints[b].name) for a, b in sorted(pairs) if a != b]


def twins_between(
    fingerprints: Sequence[Fingerprint], known: Sequence[Fingerprint]
) -> list[tuple[int, int]]:
    """Each of `fingerprints` and each of `known` that share signal."""
    return _sharing(fingerprints, *find_matches(fingerprints, known)[:2]) if known else []


def trained_on(
    recordings: Sequence[Recording],
    fingerprints: Sequence[Fingerprint],
    hashes: Sequence[str],
    known: Sequence[Fingerprint],
) -> list[str]:
    """The recordings that a decoder has seen, by its `hashes` and its `known` fingerprints."""
    pairs, found = twins_between(fingerprints, known), []
    for number, (recording, own) in enumerate(zip(recordings, fingerprints, strict=True)):
        names = list(dict.fromkeys(known[b].name for a, b in pairs if a == number))
        if names and own.name not in names:
            found.append(f"{' and '.join(names[:_MOST_NAMED])}, whose signal is in {own.name}")
        elif names or data_hash(recording) in hashes:
            found.append(own.name)
    return found


def in_words(pairs: Sequence[tuple[str, str]]) -> str:
    named = [f"{name} holds the same signal as {other}" for name, other in pairs[:_MOST_NAMED]]
    more = [f"so do {len(pairs) - _MOST_NAMED} more pairs"] * (len(pairs) > _MOST_NAMED)
    return f"{'; '.join(named + more)}, in whole or in part."


def refuse_twins(pairs: Sequence[tuple[str, str]]) -> None:
    if pairs:
        raise InputError(
            f"{in_words(pairs)} The held-out score would be false. Give each run once, "
            "however it was filtered, cut or saved."
        )


def _sharing(
    fingerprints: Sequence[Fingerprint], here: Moments, there: Moments
) -> list[tuple[int, int]]:
    seconds = np.column_stack([here.recordings, there.recordings, here.times.astype(np.intp)])
    pairs, counts = np.unique(np.unique(seconds, axis=0)[:, :2], axis=0, return_counts=True)
    lengths = np.array([each.used.sum() * STEP / each.per_step for each in fingerprints])
    enough = counts >= np.minimum(_FEWEST_SECONDS, lengths[pairs[:, 0]] / 2)
    return [(a, b) for a, b in pairs[enough].tolist()]


def _exact_copies(selection: Selection, channels: Sequence[str]) -> Iterator[tuple[int, int]]:
    """Trials, and earlier ones with the very same samples. They may be too short to fingerprint."""
    cues, (start, stop), seen = selection.cues, selection.labelling.span, dict[int, int]()
    columns = [find_columns(channels, each.channels) for each in selection.recordings]
    for trial, (number, onset) in enumerate(zip(cues.recordings, cues.onsets, strict=True)):
        rows = selection.recordings[number].samples[max(0, onset + start) : max(0, onset + stop)]
        span = np.nan_to_num(rows[:, columns[number]])
        # A flat signal, or one of steps, is the same again and again.
        varies = 2 * (span[1:] != span[:-1]).any(axis=1).sum() > len(span)
        if varies and seen.setdefault(key := hash(span.tobytes()), trial) != trial:
            yield trial, seen[key]


def _partners(spans: Float64, times: Float64, others: Float64) -> tuple[list[bool], Indices]:
    """Whether each trial repeats an earlier one, and else an earlier one that it overlaps, or -1.

    The recording has the same signal at each of `times`, which are in order, as at `others`.
    """
    repeats, partners = [False] * len(spans), np.full(len(spans), -1)
    starts, length = spans[:, 0], np.ptp(spans[:1]) if len(spans) else 0
    partners[1:] = np.where(np.diff(starts) < length / 2, np.arange(len(spans) - 1), -1)
    for trial, (first, last) in enumerate(np.searchsorted(times, spans)):
        for start in _starts_of_copies(starts[trial] + others[first:last] - times[first:last]):
            gaps = np.abs(starts[:trial] - start)
            if start < starts[trial] and trial and gaps.min() < length:
                repeats[trial] |= gaps.min() < _SAME_TIME
                partners[trial] = gaps.argmin()
    partners[repeats] = -1
    return repeats, partners


def _starts_of_copies(starts: Float64) -> Iterator[float]:
    """One for each cluster, since a match is only as exact as the codes are close."""
    starts = np.sort(starts)
    for cluster in np.split(starts, np.flatnonzero(np.diff(starts) > STEP / 2) + 1):
        if len(cluster):
            yield float(cluster.mean())


def _are_windows_of_trials(partners: Indices, labels: Indices) -> bool:
    """The epochs of quick flashes overlap too, but that says nothing of their classes."""
    if (overlapping := partners >= 0).sum() <= max(2, _MOST_OVERLAPPING * len(labels)):
        return False
    unlike = np.mean(labels[overlapping] != labels[partners[overlapping]])
    return bool(unlike <= (1 - np.square(np.bincount(labels) / len(labels)).sum()) / 2)
