"""Who may call: TLS, tokens, and the check that every call passes."""

from .authorizer import Authorizer, Caller, bearer_of
from .tls import Tls, load_tls
from .tokens import Grant, Right, Tokens
