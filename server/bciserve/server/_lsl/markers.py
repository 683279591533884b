"""A marker stream, lined up with an EEG stream by timestamp."""

import contextlib
import threading
import time
from collections.abc import Iterator
from typing import Any

import pylsl

from bciserve.engine import InputError, Status
from bciserve.engine._descriptions import marker_name

from .finding import choose_markers, search
from .pacing import Pacing
from .source import Doubt, Marker

LSL_ERRORS = (pylsl.util.LostError, pylsl.util.TimeoutError)
PATIENCE = 5.0

# Further than this from the signal, a live marker is on another clock.
_FURTHEST, _FURTHEST_IN_REPLAY = 30.0, 86_400.0


class MarkerStream:
    """If it goes away, a thread looks for it again while the EEG goes on."""

    def __init__(self, info: Any, eeg: Any, eeg_uid: str, *, replay: bool) -> None:
        self._name, self._eeg, self._eeg_uid = info.name(), eeg, eeg_uid
        self._furthest = _FURTHEST_IN_REPLAY if replay else _FURTHEST
        self._closed = threading.Event()
        self._last_name = ""
        eeg.time_correction(PATIENCE)  # only the first call waits
        self._connect(info)

    def close(self) -> None:
        self._closed.set()
        self._inlet = None

    def take(self, pacing: Pacing, sample_rate: float) -> Iterator[Marker | Doubt]:
        """Those that have arrived. It never waits."""
        if (inlet := self._inlet) is None:
            return
        try:
            for name, stamp in self._drain(inlet):
                shifts = self._clock_shifts(inlet)
                index = min(
                    (pacing.index_at(stamp + x) for x in shifts),
                    key=lambda at: abs(at - pacing.position),
                )
                if abs(index - pacing.position) > self._furthest * sample_rate:
                    reason = "The markers are on another clock. Stamp them with local_clock()."
                    yield Doubt(Status.LATE_MARKER, reason)
                elif index > -0.5:
                    yield Marker(name, round(index))
        except LSL_ERRORS:
            self._inlet = None
            threading.Thread(target=self._reconnect, daemon=True).start()
            yield Doubt(Status.LOST_SIGNAL, "The marker stream has gone. Start it again.")

    def _drain(self, inlet: Any) -> Iterator[tuple[str, float]]:
        while inlet.samples_available():
            try:
                values, stamp = inlet.pull_sample(0.0)
            except UnicodeDecodeError as error:
                # pylsl drops the stamp along with text that is not UTF-8. Arrival is the next best.
                values = [error.object.decode("latin1")]
                stamp = pylsl.local_clock() - inlet.time_correction(0.0)
            name = marker_name(values)[:1000]
            # A trigger line that is sampled steadily marks its changes.
            if not self._steady or (name != self._last_name and any(values)):
                yield name, stamp
            self._last_name = name
        # An empty inlet does not say that its outlet has gone. This does.
        inlet.time_correction(0.0)

    def _clock_shifts(self, inlet: Any) -> list[float]:
        """From the marker's clock to the EEG's. Some programs stamp with Unix time."""
        unix = pylsl.local_clock() - time.time()
        own, eeg = inlet.time_correction(0.0), self._eeg.time_correction(0.0)
        return [own - eeg, own - unix, unix - eeg] + [0.0] * (abs(own - eeg) > _FURTHEST)

    def _connect(self, info: Any) -> None:
        inlet = pylsl.StreamInlet(info, recover=False)
        inlet.open_stream(PATIENCE)
        inlet.time_correction(PATIENCE)
        self._steady = info.nominal_srate() > 0 and info.channel_format() != pylsl.cf_string
        self._inlet = inlet

    def _reconnect(self) -> None:
        while self._inlet is None and not self._closed.is_set():
            with contextlib.suppress(InputError, *LSL_ERRORS):
                self._connect(choose_markers(search(), self._name, self._eeg_uid))
