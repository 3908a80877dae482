"""Sports tracks in TCX."""

from hsmm_stan.io.devices.track_points import read_points
from hsmm_stan.io.devices.unread import note_unread
from hsmm_stan.io.options import Options
from hsmm_stan.io.recording import Notes, Recording
from hsmm_stan.io.source import Source


def recognise(source: Source) -> bool:
    return source.xml is not None and source.xml.tag == "TrainingCenterDatabase"


def read(source: Source, options: Options, notes: Notes) -> Recording:
    root = source.xml
    assert root is not None
    recording = read_points("TCX", list(root.iter("Trackpoint")), "Time", notes)
    note_unread(notes, "summaries", [tag for tag in ("Lap", "CoursePoint") if root.find(f".//{tag}") is not None])
    recording.metadata = {"device": root.findtext(".//Creator/Name", "").strip()}
    return recording
