"""The few graphs that a kernel can run by itself, which spares a call of ONNX Runtime.

The graph stays the definition: a kernel is used only if it gives the same scores. To add one,
write a file with a subclass of `Readout`, and import it here.
"""

from .ernn import ErnnReadout
from .flicker import FlickerReadout
from .linear import LinearReadout
from .readout import Readout, find_readout
