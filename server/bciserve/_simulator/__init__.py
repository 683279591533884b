"""Simulated EEG, for demos and tests. It needs no lab, and proves nothing about accuracy."""

from .eeg import INTENTS, SimulatedEeg
