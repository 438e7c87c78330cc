"""What a sweep runs inside its kernel, to take one point's results and clear up for the next."""

import gc
import json
import os
import sys
from pathlib import Path

from IPython.core.interactiveshell import InteractiveShell

from fjlab.workbench.sweeps.dataset import installed_packages
from fjlab.workbench.sweeps.recording import notebook_results, to_json

_FOLDER, _ENVIRONMENT = Path.cwd(), dict(os.environ)


def begin() -> None:
    notebook_results[:] = [{}]


def finish() -> str:
    """The point's results and our package versions, as JSON."""
    answer = json.dumps([notebook_results[0], installed_packages()], default=to_json)
    begin()
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
    InteractiveShell.instance().reset()
    os.chdir(_FOLDER)
    os.environ.clear()
    os.environ.update(_ENVIRONMENT)
    if not gc.get_freeze_count():
        # What survives the first point is the imported libraries. Searching them for garbage
        # after every point would cost more than a light point does.
        gc.collect()
        gc.freeze()
    return answer
