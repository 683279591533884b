"""Sessions on disk: `brainvision` is the format, `recorder` writes it, `store` keeps track."""

from .recorder import Recorder
from .store import RecordingStore
