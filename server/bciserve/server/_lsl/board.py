"""An amplifier that BrainFlow drives, such as an OpenBCI, a Muse or a Unicorn."""

import contextlib
import difflib
import importlib.resources
import re
import threading
import time
from typing import Any

from bciserve._common import (
    InputError,
    MissingExtraError,
    gain_of,
    install_command,
    listing,
    unnamed,
)

from .amplifier import Amplifier, AmplifierGoneError
from .finding import NoStreamError
from .source import Source

# BrainFlow has no call that waits for samples.
_POLL = 0.004
# A board on Bluetooth may take this long to send its first.
_FIRST_SAMPLE = 10.0
_SHORT_NAMES = {"playback": "playback_file"}
_ADDRESSES = {
    "serial_port": r"(?i)/.+|COM\d+",
    "mac_address": r"(?i)([\da-f]{2}[:-]){5}[\da-f]{2}|[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}",
    "ip_address": r"\d+(\.\d+){3}(:\d+)?",
    "serial_number": r".+",
}


def load_brainflow() -> Any:
    try:
        from brainflow import board_shim
    except ImportError:
        raise MissingExtraError(
            f"A board needs BrainFlow. Add the `brainflow` extra: {install_command('brainflow')}"
        ) from None
    # On Python 3.11 it would look for its library with pkg_resources, which setuptools has dropped.
    board_shim.files = lambda _: importlib.resources.files("brainflow")
    try:
        board_shim.BoardShim.disable_board_logger()
    except OSError as error:
        raise MissingExtraError(f"BrainFlow's library does not load here ({error}).") from None
    return board_shim


def board_ids() -> dict[str, int]:
    """By names like "cyton_daisy", for BrainFlow's CYTON_DAISY_BOARD."""
    boards = load_brainflow().BoardIds
    return {_plain(each.name): each.value for each in boards if each is not boards.NO_BOARD}


class Board(Amplifier):
    """Its EEG channels, in microvolts. BrainFlow stamps each sample when it arrives."""

    def __init__(self, source: Source) -> None:
        brainflow, board = load_brainflow(), _board_id(source.name)
        ids, self._error = brainflow.BoardIds, brainflow.BrainFlowError
        parameters = _parameters(brainflow.BrainFlowInputParams(), source.board_address)
        passes_on = board in (ids.PLAYBACK_FILE_BOARD, ids.STREAMING_BOARD)
        if (master := parameters.master_board if passes_on else board) == ids.NO_BOARD:
            raise InputError(
                "This board passes on another's signal. Name that one, like "
                "--board-address file=recorded.csv,master_board=cyton."
            )
        facts = self._facts = brainflow.BoardShim.get_board_descr(master)
        if not (count := len(facts.get("eeg_channels", ()))):
            raise InputError(f"BrainFlow knows of no EEG on {listing([source.name])}.")
        names = facts.get("eeg_names", "").split(",")
        super().__init__(
            source,
            names if len(names) == count and all(names) else list(map(unnamed, range(count))),
            [gain_of(source.unit or "uV")] * count,
            facts["sampling_rate"],
            replay=board == ids.PLAYBACK_FILE_BOARD,
            simulated=master == ids.SYNTHETIC_BOARD,
        )
        self._board, self._owned = brainflow.BoardShim(board, parameters), False
        try:
            self._board.prepare_session()
            self._owned = True
            self._board.start_stream()
        except self._error as error:
            self.close()
            cause = brainflow.BrainFlowExitCodes(error.exit_code).name
            raise NoStreamError(
                f"Cannot open the board {self._name} (BrainFlow: {cause}). Turn it on, close any "
                "other program that uses it, and check --board-address."
            ) from None
        self._give_up_at = time.monotonic() + _FIRST_SAMPLE

    def close(self) -> None:
        if self._owned:
            with contextlib.suppress(self._error):
                self._board.release_session()
        # BrainFlow knows a session by its parameters, so its destructor could end another's.
        self._owned, self._board.is_prepared = False, lambda: False

    def _pull(self, wait: float, stop: threading.Event) -> tuple[Any, list[float]]:
        deadline, facts = time.monotonic() + wait, self._facts
        try:
            while not self._board.get_board_data_count():
                if stop.wait(_POLL) or time.monotonic() > deadline:
                    return None, []
            rows = self._board.get_board_data()
        except self._error:
            raise AmplifierGoneError from None
        self._give_up_at = 0.0
        return rows[facts["eeg_channels"]].T, rows[facts["timestamp_channel"]].tolist()

    def _replaced(self) -> bool:
        return time.monotonic() > self._give_up_at


def _plain(name: str) -> str:
    return re.sub(r"[\s-]", "_", name.strip().lower()).replace("_board", "")


def _board_id(name: str) -> int:
    boards = board_ids()
    by_number = {str(number): number for number in boards.values()}
    plain = _SHORT_NAMES.get(_plain(name), _plain(name))
    if (found := boards.get(plain, by_number.get(name.strip()))) is not None:
        return found
    near = difflib.get_close_matches(plain, boards, 4, 0.5) or ["cyton", "muse_2", "synthetic"]
    raise InputError(f"BrainFlow has no board {listing([name])}. Did you mean {listing(near)}?")


def _parameters(parameters: Any, address: str | None) -> Any:
    """Fills in BrainFlow's, from an address whose form tells its kind, or from KEY=VALUE pairs."""
    if not address:
        return parameters
    if "=" in address:
        pairs = (each.partition("=") for each in re.split(r",(?=\s*\w+\s*=)", address))
        given = {key.strip(): value.strip() for key, _, value in pairs}
    else:
        kind = next(key for key, form in _ADDRESSES.items() if re.fullmatch(form, address, re.S))
        given = {kind: address}
        if kind == "ip_address" and ":" in address:
            given[kind], given["ip_port"] = address.split(":")
    known = vars(parameters)
    for key, value in given.items():
        if key not in known:
            keys = listing([name for name in known if not name.endswith(("_aux", "_anc"))], 12)
            raise InputError(f"BrainFlow has no parameter {listing([key])}. Use {keys}.")
        try:
            known[key] = _board_id(value) if key == "master_board" else type(known[key])(value)
        except ValueError as error:
            problem = error if isinstance(error, InputError) else f"{key} takes a whole number."
            raise InputError(str(problem)) from None
    return parameters
