"""Commands on public data with default settings, and what is held back. See docs/accuracy.md."""

import statistics
import sys
import tempfile
from pathlib import Path

import joblib

from bciserve import lab
from protocols import PROTOCOLS, SSVEP, Protocol, splits

RESPOND = (1, 5.5)


def evaluate_person(protocol: Protocol, person: list[Path]) -> list[lab.Evaluation]:
    respond = RESPOND if protocol.name == SSVEP.name else None
    with tempfile.TemporaryDirectory() as folder:
        file, results = Path(folder, "decoder.onnx"), []
        for training, test in splits(person):
            lab.train(training, out=file, jobs=1, **protocol.settings)
            results.append(lab.evaluate(file, [test], at=protocol.at, respond=respond))
        return results


def show_control(people: list[list[lab.Evaluation]]) -> bool:
    """Means over recordings, and the median of their delays. Returns whether all targets hold."""
    found = [result.control for person in people for result in person]
    hits = statistics.mean(each.hits or 0 for each in found)
    wrong = statistics.mean(each.wrong or 0 for each in found)
    false = statistics.mean(each.false_per_minute or 0 for each in found)
    delay = statistics.median(each.median_delay for each in found if each.median_delay)
    print(f"ssvep: {hits:.1%} hits, {wrong:.1%} wrong, {false:.2f} false a minute, {delay:.2f} s")
    return hits >= 0.8 and wrong <= 0.04 and false <= 0.5 and delay <= 3


def main() -> None:
    reached = True
    for protocol in (PROTOCOLS[name] for name in sys.argv[1:] or PROTOCOLS):
        people = joblib.Parallel(-1)(
            joblib.delayed(evaluate_person)(protocol, person) for person in protocol.people()
        )
        if not people:
            sys.exit(f"BCISERVE_DATA has no {protocol.people_pattern}.")
        statuses = [result.statuses for person in people for result in person]
        held = statistics.mean(1 - each.get("ok", 0) for each in statuses)
        artifacts = [each.get("artifact", 0) for each in statuses]
        print(
            f"{protocol.name}: {held:.1%} of decisions held back, {statistics.mean(artifacts):.1%} "
            f"for artifacts ({min(artifacts):.0%} to {max(artifacts):.0%} by recording)",
            flush=True,
        )
        if protocol is SSVEP:
            reached = show_control(people)
    sys.exit(0 if reached else 1)


if __name__ == "__main__":
    main()
