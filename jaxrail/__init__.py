"""Fit rail timetables to passenger demand, with JAX. The names in `__all__` are the public API."""

from jaxrail.api import evaluate, solve
from jaxrail.errors import InputError
from jaxrail.importing.job import import_case
from jaxrail.outputs.result import Result
from jaxrail.outputs.run_folder import load_run
from jaxrail.sweeps.summary import summarize
from jaxrail.version import __version__

__all__ = [
    "InputError",
    "Result",
    "__version__",
    "evaluate",
    "import_case",
    "load_run",
    "solve",
    "summarize",
]
