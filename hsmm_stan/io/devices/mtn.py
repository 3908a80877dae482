"""CamNtech MotionWatch MTN: an XML log of changes to properties and channels."""

from xml.etree.ElementTree import Element

import numpy as np
import pandas as pd

from hsmm_stan.errors import DataError
from hsmm_stan.io.devices.unread import note_unread
from hsmm_stan.io.options import Options, as_duration
from hsmm_stan.io.recording import Notes, Recording, evenly_spaced
from hsmm_stan.io.source import Source
from hsmm_stan.io.times.dates import parse_start


def recognise(source: Source) -> bool:
    return source.xml is not None and source.xml.tag == "motionfile"


def read(source: Source, options: Options, notes: Notes) -> Recording:
    root = source.xml
    assert root is not None
    properties = {  # A later change overrides an earlier one.
        item.findtext("name", "").strip().lstrip("+="): item.findtext("content", "").strip()
        for item in root.iterfind(".//change/property")
    }
    channels = {
        channel.findtext("name", "").strip().lower(): channel
        for channel in root.iter("channel")
        if channel.find("data") is not None
    }
    if "motion" not in channels:
        raise DataError("The MTN file has no motion channel. Export the recording from MotionWare as CSV.")
    motion = channels.pop("motion")
    step = as_duration(motion.findtext("epoch", ""), "The epoch in the MTN file")
    if _timing(motion)[1] != "0":
        raise DataError("The MTN motion channel starts at an offset, which is not read. Export the recording as CSV.")
    values = pd.DataFrame({"activity": _samples(motion)})
    for name, channel in channels.items():
        if _timing(channel) == _timing(motion) and name not in values:
            values[name] = pd.Series(_samples(channel))
        else:
            notes.add(f"Channel {name!r} was left out, since its epochs are not those of the activity.")
    note_unread(notes, "annotations", [item.get("type", "unnamed") for item in root.iter("ann")])
    times = evenly_spaced(parse_start(properties.get("StartTime", ""), None, notes), step, len(values))
    keys = {"device": "Device", "serial": "SerialNo", "subject": "UserID"}
    return Recording("MotionWatch MTN", values, times, step, {key: properties.get(name) for key, name in keys.items()})


def _timing(channel: Element) -> tuple[str, str]:
    return channel.findtext("epoch", "").strip(), channel.findtext("offset", "0").strip()


def _samples(channel: Element) -> np.ndarray:
    cells = channel.findtext("data", "").strip().removesuffix(",").split(",")
    try:
        return np.array([float(cell.strip() or "nan") for cell in cells])
    except ValueError:
        raise DataError(
            f"Channel {channel.findtext('name')!r} of the MTN file is not a list of numbers. "
            "Export the recording from MotionWare as CSV."
        ) from None
