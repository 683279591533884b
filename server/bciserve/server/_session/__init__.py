"""Live sessions, whatever carries their messages.

A message goes from `calls` to `live_session` and `sample_handler`. Its decisions leave through
`session_output`.
"""

from .calls import decode, watch
from .live_session import LiveSession
from .sessions import Sessions
