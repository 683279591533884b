"""Running a decoder file over recordings with the server's engine, and reporting on it."""

from .decoding import decode, open_session
from .evaluation import evaluate
from .report.verdict import Verdict, auc_error, verdict_of
from .results import Evaluation, Prediction, Timing
