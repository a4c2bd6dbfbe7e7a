"""Show the library's warnings during a command."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from .._messages import message_of
from .._warnings import Causes, UndefinedEstimateWarning
from .console import report
from .wording import CommandWording


@contextmanager
def reporting_warnings(wording: CommandWording) -> Iterator[Causes]:
    """Print each warning as one line, but for those of samples that have no answer.

    The causes of those are gathered in the dictionary that this context gives.
    """
    causes: Causes = {}

    def show(message: Warning | str, *_: object, **__: object) -> None:
        """Take the place of `warnings.showwarning`."""
        if isinstance(message, UndefinedEstimateWarning):
            causes.update({i: wording.spell(why) for i, why in message.causes.items()})
        else:
            text = message if isinstance(message, str) else message_of(message)
            report("warning", wording.spell(text))

    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.simplefilter("ignore", DeprecationWarning)
        warnings.simplefilter("always", UndefinedEstimateWarning)
        warnings.showwarning = show
        yield causes
