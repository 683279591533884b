"""Users' decoders: on disk, loaded in memory, and checked when they are uploaded."""

from .cache import DecoderCache, no_decoder
from .store import Store, check_expected
from .uploads import UploadChecker
