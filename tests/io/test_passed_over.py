"""What a device's file holds beside its main series is read, or else is named in the notes."""

import datetime as dt
import io
import sqlite3
import struct

import edfio
import numpy as np
import pytest

from hsmm_stan import read
from hsmm_stan.errors import DataError

from . import raw_files as files
from . import samples

STILL = [np.tile([0.0, 0.0, 1.0], (1200, 1))]


def passed_over(frame):
    return " ".join(note for note in frame.attrs["notes"] if note.startswith("Passed over"))


def fit(*messages):
    """Each message is its number and its fields, and each field its number, its type and its bytes."""
    body = b""
    for number, fields in messages:
        body += struct.pack("<BBBHB", 0x40, 0, 0, number, len(fields))
        body += b"".join(bytes([field, len(content), kind]) for field, kind, content in fields)
        body += b"\0" + b"".join(content for _, _, content in fields)
    return samples.fit_file(body)


def stamp(second):
    return 253, 0x86, struct.pack("<I", 10**9 + second)


def test_a_straps_packed_beats_give_the_heart_rate(load):
    first, records = 4000, [(20, [stamp(second), (5, 0x86, struct.pack("<I", second))]) for second in range(9)]
    records[3][1].append((3, 0x02, bytes([77])))
    anchor = (132, [stamp(0), (0, 0x84, struct.pack("<H", 2**13)), (9, 0x86, struct.pack("<I", first)), (6, 2, b"d")])
    packed = []
    for beats in (range(1, 9), range(9, 17)):  # They come every half second, and the first is a quarter of one in.
        bits = sum((first + 512 * beat) % 4096 << 12 * place for place, beat in enumerate(beats))
        packed.append((132, [(6, 0x02, bytes(100 + beat for beat in beats)), (10, 0x0D, bits.to_bytes(12, "little"))]))
    frame = load(fit(*records, anchor, *packed, (78, [(0, 0x84, b"\1\2")])))
    np.testing.assert_allclose(frame["heart_rate"], [100.5, 102.5, 104.5, 77, 108.5, 110.5, 112.5, 114.5, 116])
    assert "'hrv'" in passed_over(frame)


def test_a_fit_file_without_records_says_what_it_has(load):
    with pytest.raises(DataError, match="only messages of the kinds 'monitoring'"):
        load(fit((55, [stamp(0)])))


def edf(signals):
    annotations = [edfio.EdfAnnotation(1, None, "Apnea")]
    edfio.Edf(signals, starttime=dt.time(23), annotations=annotations).write(stream := io.BytesIO())
    return stream.getvalue()


def test_edf(load):
    flow, checksum = (edfio.EdfSignal(np.arange(4.0), 1, label=label) for label in ("Flow", "Crc16"))
    assert all(name in passed_over(load(edf([flow, checksum]), channel="Flow")) for name in ("'Apnea'", "'Crc16'"))
    content = edf([checksum])
    for duration in (content[244:252], b"0.00    "):
        with pytest.raises(DataError, match="annotations but no signals"):
            load(content[:244] + duration + content[252:])


def test_raw_files(tmp_path):
    path = tmp_path / "recording"
    log = [files.gt3x_record(13, 0, bytes(6)), files.gt3x_record(25, 0, bytes(9)), *files.gt3x_seconds(STILL, 30)]
    files.archive(path, {"log.bin": log, "info.txt": files.gt3x_header(30), "temperature.bin": b"1"})
    assert all(name in passed_over(read(path)) for name in ("wear sensor", "gyroscope", "'temperature.bin'"))
    files.cwa(path, STILL, 25, "ax6")
    assert "gyroscope" in passed_over(read(path)) and "gyroscope" not in passed_over(read(path, raw=True))


def test_apple_and_fitbit(tmp_path):
    path = tmp_path / "export.zip"
    records = [files.apple_record(kind, 0, 60, 9) for kind in ("StepCount", "FlightsClimbed")] + ['<Workout a="1"/>']
    routes = {f"routes/route_2024-03-0{day}.gpx": b"<gpx/>" for day in (4, 5)}
    said = passed_over(read(files.archive(path, {"export.xml": files.apple(records), **routes})))
    assert "'FlightsClimbed', 'Workout'" in said and "'route_*.gpx'" in said and "StepCount" not in said
    days = {f"{kind}-2024-03-04.json": files.fitbit_day([1, 2]) for kind in ("steps", "calories")}
    assert passed_over(read(files.archive(path, days), timezone="UTC")).endswith("files: 'calories-2024-03-04.json'.")


def test_databases_tracks_and_sections(load):
    database = sqlite3.connect(":memory:")
    database.deserialize(samples.agd())
    database.executescript("CREATE TABLE capsense (a); INSERT INTO capsense VALUES (1); CREATE TABLE sleep (a)")
    assert passed_over(load(database.serialize())) == "Passed over these tables: 'capsense'."
    database.close()
    track = (
        samples.gpx().replace("</trkpt>", "<hdop>2</hdop></trkpt>").replace("</gpx>", '<wpt lat="1" lon="2"/></gpx>')
    )
    assert all(name in passed_over(load(track)) for name in ("'hdop'", "'waypoints'"))
    assert "sections above the epochs" in passed_over(load(samples.actiware()))
