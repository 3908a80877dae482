"""Sports tracks in GPX."""

from hsmm_stan.io.devices.track_points import read_points
from hsmm_stan.io.devices.unread import note_unread
from hsmm_stan.io.options import Options
from hsmm_stan.io.recording import Notes, Recording
from hsmm_stan.io.source import Source

_OTHERS = {"wpt": "waypoints", "rtept": "routes"}


def recognise(source: Source) -> bool:
    return source.xml is not None and source.xml.tag == "gpx"


def read(source: Source, options: Options, notes: Notes) -> Recording:
    root = source.xml
    assert root is not None
    recording = read_points("GPX", list(root.iter("trkpt")), "time", notes)
    note_unread(
        notes, "points outside the track", [name for tag, name in _OTHERS.items() if root.find(f".//{tag}") is not None]
    )
    recording.metadata = {"device": root.get("creator")}
    return recording
