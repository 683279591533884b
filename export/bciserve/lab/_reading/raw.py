"""From what MNE has read to columns."""

import contextlib
import io
import re
import warnings
from collections.abc import Iterator

import mne
import numpy as np

from bciserve._common import SIMULATED_MARK, InputError, gist

from .._data import Event
from .columns import Columns

_BREAKS = re.compile(r"boundary|(BAD|EDGE) boundary|New Segment/?|BAD_ACQ_SKIP")


def columns_of(raw: mne.io.BaseRaw, annotations: mne.Annotations | None = None) -> Columns:
    kinds = raw.get_channel_types()
    values = raw.get_data(verbose="error").T
    values *= [1 if kind == "stim" else 1e6 for kind in kinds]
    notes = raw.annotations if annotations is None else annotations
    onsets = np.round(notes.onset * raw.info["sfreq"]) - raw.first_samp
    events = [Event(str(name), int(at)) for name, at in zip(notes.description, onsets, strict=True)]
    triggers = [k for k, kind in enumerate(kinds) if kind == "stim"]
    # Neuromag files hold each bit in a channel of its own, and then their sum.
    summed = [k for k in triggers if raw.ch_names[k] in ("STI 014", "STI101")]
    values[:, [k for k in triggers if summed and k not in summed]] = 0
    return Columns(
        values,
        list(raw.ch_names),
        float(raw.info["sfreq"]),
        events=events,
        triggers=set(triggers),
        not_eeg={k for k, kind in enumerate(kinds) if kind != "eeg"},
        breaks=[at for name, at in events if _BREAKS.fullmatch(name)],
        first_sample=raw.first_samp,
        simulated=raw.info["description"] == SIMULATED_MARK,
    )


@contextlib.contextmanager
def quietly() -> Iterator[list[warnings.WarningMessage]]:
    try:
        with (
            warnings.catch_warnings(record=True) as complaints,
            mne.use_log_level("warning"),
            contextlib.redirect_stdout(io.StringIO()),  # MNE logs there, where our results go
        ):
            warnings.simplefilter("always")
            yield complaints
    except InputError:
        raise
    except Exception as error:  # MNE's readers fail in many ways on a file that is not theirs
        raise InputError(
            "It is cut short, damaged, or not what its extension says. "
            f"Copy or export it again. (MNE: {gist(error)})"
        ) from error
