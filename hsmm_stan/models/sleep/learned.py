"""The numbers of the sleep model that were estimated from public recordings, which learned.json credits.

`python -m benchmarks.accuracy.sleep_learning` writes that file. A fit keeps its own copy of all that it takes from it.
"""

import json
from functools import cache
from pathlib import Path
from typing import Any

FILE = Path(__file__).with_name("learned.json")
Numbers = dict[str, Any]


@cache
def numbers() -> Numbers:
    return json.loads(FILE.read_text("utf-8"))
