"""The whole product on a simulated person: in the terminal, or as a race in the browser."""

from .end_to_end import Demo, DemoTrial, demo
from .race import playground
