"""Taking over the work that releases up to 0.2.0 stored, under the keys that they made. None of this may change."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict, replace

import numpy as np

from hsmm_stan._spec import parts_of, to_plain
from hsmm_stan.emissions import Harmonic
from hsmm_stan.models.hsmm.model import HSMM
from hsmm_stan.pipeline import sources
from hsmm_stan.pipeline.protocol import Protocol
from hsmm_stan.pipeline.sleep import SleepSettings
from hsmm_stan.pipeline.store import Arrays, Store, packed, read_arrays, unpacked
from hsmm_stan.pipeline.subject import Subject, fingerprint, recordings_in
from hsmm_stan.results.interface import Model

# The keys lack these settings, which were added to the models later.
_LATER = (
    '"shared": []',
    '"during_stay": false',
    '"at_switch": "drift"',
    '"cross_lags": false',
    '"roughness_sd": null',
    '"dwell": null',
)


def cohort_fit(
    store: Store, who: str, source: object, name: str, model: Model, protocol: Protocol, inflate: bool
) -> Arrays | None:
    """Return a subject's fit as today's store would hold it, if it is of this file, model and settings."""
    path = store.fit_path(who, name)
    try:
        entry, fit = json.loads(path.with_suffix(".json").read_bytes()), np.fromfile(path, np.uint8)
    except (OSError, ValueError):
        return None
    settings = {"settings": asdict(protocol.preparation), "reading": protocol.reading, "inflate": inflate}
    sampling = {option: value for option, value in protocol.sampling.items() if option != "method"}
    settings |= {"sampling": sampling, "seed": protocol.seed, "rest": protocol.rest}
    sleep = {setting: value for setting, value in asdict(protocol.sleep).items() if setting != "cut_points"}
    settings |= {} if replace(protocol.sleep, cut_points=None) == SleepSettings() else {"sleep": sleep}
    text = json.dumps(["0.1.0", sources.load(source).digest(), to_plain(model), settings], sort_keys=True, default=str)
    for setting in _LATER:
        text = text.replace(f", {setting}", "")
    if (entry.get("key"), entry.get("size")) != (hashlib.sha256(text.encode()).hexdigest(), len(fit)):
        return None
    # After the first release the density changed for lags, formulas, harmonics, labels and several channels.
    plain = isinstance(model, HSMM) and len(protocol.preparation.columns) < 2 and not protocol.preparation.labels
    changed = (isinstance(p, Harmonic) or getattr(p, "ar", 0) or getattr(p, "formula", 0) for p in parts_of(model))
    if entry.get("revision") != 3 and (not plain or any(changed)):
        return None
    return {"fit": fit, "record": packed({"attempts": 1, "earlier": []} | entry["record"])}


def forget_withdrawn(store: Store | None, subjects: Mapping[str, Subject]) -> None:
    """Remove the rounds of a study that a release stored, if any holds other data than those of these subjects.

    Those files do not say whose they are, and their data may have been withdrawn. Today's fit has no use for them.
    """
    if store is None or not (rounds := store.released_rounds()):
        return
    known = {(fingerprint(one.data), one.source.get("file")) for one in subjects.values()}
    for path in rounds:
        if (arrays := read_arrays(path)) and "tick" in arrays:
            facts = unpacked(arrays["facts"])
            if (fingerprint(recordings_in(arrays, facts["data"])), facts["origin"]["source"].get("file")) not in known:
                store.remove_released_rounds()
                return
