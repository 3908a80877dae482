"""Small files of every format, written from known values."""

import io
import re
import sqlite3
import struct
import zipfile

import numpy as np
import pandas as pd

COUNTS = [0, 12, 340, 1500, 7, 0, 0, 95, 2210, 41, 3, 618]
START = pd.Timestamp("2021-03-04 23:57:00")  # 03/04 is ambiguous, and the recording runs through midnight
TIMES = pd.date_range(START, periods=len(COUNTS), freq="30s", unit="ns", name="time")
TEMPERATURES = [30 + 0.25 * position for position in range(len(COUNTS))]
CLEAN = pd.DataFrame({"activity": np.array(COUNTS, dtype=float), "temp": TEMPERATURES}, index=TIMES)


def table(stamp="%Y-%m-%d %H:%M:%S", header="time,activity,temp", separator=",", decimal="."):
    rows = [
        separator.join([time.strftime(stamp), str(count), str(temperature).replace(".", decimal)])
        for time, count, temperature in zip(TIMES, COUNTS, TEMPERATURES, strict=True)
    ]
    return "\n".join([header.replace(",", separator), *rows, ""])


def awd(serial="V123456", code=" 2 ", line="{count}", clock="23:57"):
    header = ["Anna", "04-Mar-2021", clock, code, "31", serial, "F"]
    return "\r\n".join([*header, *(line.format(count=count) for count in COUNTS), ""])


ENGLISH = "Line,Date,Time,Off-Wrist Status,Activity,Marker,White Light,Interval Status"


def actiware(names=ENGLISH, date="%d/%m/%Y", not_a_number="NaN", decimal=".", separator=","):
    """The fourth epoch is off the wrist, and the first has no light."""
    rows = [
        ["Actiware Export File  (Version 05.00 )"],
        ["---------- Subject ----------"],
        ["Identity:", "Anna"],
        ["---------- Statistics ----------"],
        ["Interval Type", "Interval#", "Start Date", "Start Time", "Duration"],
        ["REST", "1", START.strftime(date), "23:58:00", "4"],
        ["---------- Epochs ----------"],
        ["Column Title", "Notes"],
        ["----------", "-----"],
        ["Line:", "Line Number"],
        [],
        names.split(","),
        [],
    ]
    for line, (time, count) in enumerate(zip(TIMES, COUNTS, strict=True), 1):
        light = not_a_number if line == 1 else f"1{decimal}50"
        rows.append([line, time.strftime(date), time.strftime("%H:%M:%S"), int(line == 4), count, 0, light, "REST"])
    return "\r\n".join("".join(f'"{cell}"{separator}' for cell in row) for row in rows)


def actical():
    head = """Actical List Export File  (Version 03.00),,,,,,,
--------------- Subject and Device Settings ----------------,,,,,,,
Identity:,Anna,,,,,,
------------------- Epoch-by-Epoch Data --------------------,,,,,,,
Epoch#,Day#,Elapsed,Date,Time,Activity,Steps,Activity
,,Seconds,,,Counts,,Intensity
,,,,,,,(1=sedentary)
"""
    rows = (f"{n},1,{30 * n},{time:%d-%b-%y,%H:%M},{COUNTS[n]},2,1\n" for n, time in enumerate(TIMES))
    return head + "".join(rows)


def actilife(rows, date_format="M/d/yyyy", date="3/4/2021", mode=13, period="00:00:30", rate=""):
    header = [
        f"------------ Data File Created By ActiGraph GT3X+ ActiLife v6.13.3 date format {date_format} {rate} -------",
        "Serial Number: NEO123",
        "Start Time 23:57:00",
        f"Start Date {date}",
        f"Epoch Period (hh:mm:ss) {period}",
        "Download Time 10:00:00",
        f"Download Date {date}",
        "Current Memory Address: 0",
        f"Current Battery Voltage: 4,03     Mode = {mode}",
        "-" * 50,
    ]
    return "\n".join([*header, *rows, ""])


def acttrust():
    """The fourth epoch is off the wrist, and the sixth carries the time at which the button was pressed."""
    head = """+-------------+ Condor Instruments Report +-------------+
SUBJECT_NAME : Anna
DEVICE_MODEL : ActTrust2
+-------------------------------------------------------+
DATE/TIME;EVENT;PIM;ZCM;STATE
"""
    stamps = [time + pd.Timedelta(seconds=22 * (n == 5)) for n, time in enumerate(TIMES)]
    rows = (f"{time:%d/%m/%Y %H:%M:%S};{int(n == 5)};{COUNTS[n]};1;{4 * (n == 3)}\n" for n, time in enumerate(stamps))
    return head + "".join(rows)


def agd():
    database = sqlite3.connect(":memory:")
    database.executescript("""PRAGMA page_size = 512;
        CREATE TABLE settings (settingName, settingValue); INSERT INTO settings VALUES ('subjectname', 'Anna');
        CREATE TABLE data (dataTimestamp INTEGER, axis1 REAL, steps REAL)""")
    first = ((START.toordinal() - 1) * 86400 + 23 * 3600 + 57 * 60) * 10**7
    database.executemany(
        "INSERT INTO data VALUES (?, ?, 1)", [(first + n * 3 * 10**8, c) for n, c in enumerate(COUNTS)]
    )
    database.commit()
    content = database.serialize()
    database.close()
    return content


def mtn():
    return f"""<?xml version="1.0"?><motionfile><log2>
<change><property><name>+UserID</name><content>Anna</content></property></change>
<change><property><name>=StartTime</name><content>{START}</content></property></change>
<change><channel><name>motion</name><epoch>30</epoch><offset>0</offset>
<data encoding="text">{",".join(map(str, COUNTS))},</data></channel></change></log2></motionfile>"""


def gpx():
    points = "".join(
        f'<trkpt lat="51.5" lon="-0.1"><time>{time.isoformat()}Z</time>'
        f"<extensions><x:TrackPointExtension><x:hr>{100 + n}</x:hr></x:TrackPointExtension></extensions></trkpt>"
        for n, time in enumerate(TIMES)
    )
    return f'<?xml version="1.0"?><gpx xmlns="urn:gpx" xmlns:x="urn:x"><trk><trkseg>{points}</trkseg></trk></gpx>'


def tcx():
    points = "".join(
        f"<Trackpoint><Time>{time.isoformat()}.000Z</Time><Position><LatitudeDegrees>51.5</LatitudeDegrees></Position>"
        f"<HeartRateBpm><Value>{100 + n}</Value></HeartRateBpm></Trackpoint>"
        for n, time in enumerate(TIMES)
    )
    return f'  <?xml version="1.0"?><TrainingCenterDatabase xmlns="urn:tcx">{points}</TrainingCenterDatabase>'


def fit():
    """One definition of the record message (timestamp, heart rate, latitude), then the records."""
    body = struct.pack("<BBBHB9B", 0x40, 0, 0, 20, 3, 253, 4, 0x86, 3, 1, 0x02, 0, 4, 0x85)
    for n, time in enumerate(TIMES):
        seconds = int((time - pd.Timestamp("1989-12-31")).total_seconds())
        body += struct.pack("<BIBi", 0, seconds, 100 + n, round(51.5 / 180 * 2**31))
    return fit_file(body)


def fit_file(body):
    content = struct.pack("<BBHI4s", 12, 16, 2000, len(body), b".FIT") + body
    checksum = 0
    for byte in content:
        checksum ^= byte
        for _ in range(8):
            checksum = (checksum >> 1) ^ (0xA001 * (checksum & 1))
    return content + struct.pack("<H", checksum)


def edf():
    """Four seconds of flow at 4 Hz, rising from 0 to 15, and of saturation at 1 Hz."""
    import edfio

    signals = [
        edfio.EdfSignal(np.arange(16.0), 4, label="Flow", physical_dimension="L/s"),
        edfio.EdfSignal(np.arange(4.0) + 90, 1, label="SpO2"),
    ]
    recording = edfio.Recording(startdate=START.date())
    stream = io.BytesIO()
    edfio.Edf(signals, recording=recording, starttime=START.time(), annotations=[]).write(stream)
    return stream.getvalue()


def xlsx(**sheets):
    stream = io.BytesIO()
    with pd.ExcelWriter(stream, engine="openpyxl") as writer:
        for name, frame in (sheets or {"data": CLEAN.reset_index()}).items():
            frame.to_excel(writer, sheet_name=name, index=False)
    with zipfile.ZipFile(stream) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    parts["docProps/core.xml"] = re.sub(rb"[\d-]{10}T[\d:.]+", b"2021-03-05T00:00:00", parts["docProps/core.xml"])
    return zipped(parts)


def xls(**sheets):
    import xlwt

    book, stream = xlwt.Workbook(), io.BytesIO()
    dated = xlwt.easyxf(num_format_str="yyyy-mm-dd hh:mm:ss")
    for name, frame in (sheets or {"data": CLEAN.reset_index()}).items():
        sheet = book.add_sheet(name)
        for row, values in enumerate([frame.columns, *frame.itertuples(index=False)]):
            for column, value in enumerate(values):
                sheet.write(row, column, value, *([] if isinstance(value, str | float | int) else [dated]))
    book.save(stream)
    return stream.getvalue()


def ods(**sheets):
    """Each sheet ends in the million empty rows that LibreOffice writes."""

    def cell(value):
        if isinstance(value, str):
            return f'<table:table-cell office:value-type="string"><text:p>{value}</text:p></table:table-cell>'
        if isinstance(value, float | int):
            return f'<table:table-cell office:value-type="float" office:value="{value}"/>'
        if isinstance(value, pd.Timestamp):
            return f'<table:table-cell office:value-type="date" office:date-value="{value.isoformat()}"/>'
        return f'<table:table-cell office:value-type="time" office:time-value="{value:PT%HH%MM%SS}"/>'

    def rows(frame):
        lines = [frame.columns, *frame.itertuples(index=False)]
        filled = "".join(f"<table:table-row>{''.join(map(cell, line))}</table:table-row>" for line in lines)
        return filled + ods_block(1_048_000, 16_384, "")

    return ods_of({name: rows(frame) for name, frame in (sheets or {"data": CLEAN.reset_index()}).items()})


def with_strays(kind, strays):
    """A column of 1, 2 and 3, and a 9 in each of the cells `strays`, which count rows and columns from 0."""
    import openpyxl
    import xlwt

    cells = {(0, 0): "x", (1, 0): 1, (2, 0): 2, (3, 0): 3} | dict.fromkeys(strays, 9)
    if kind == "ods":
        body, last = "", -1
        for (row, column), value in cells.items():
            body += ods_block(row - last - 1, 1, "") * (row - last > 1) + "<table:table-row>"
            body += f'<table:table-cell table:number-columns-repeated="{column}"/>' * (column > 0)
            body, last = f"{body}<table:table-cell><text:p>{value}</text:p></table:table-cell></table:table-row>", row
        return ods_of({"data": body})
    book, stream = openpyxl.Workbook() if kind == "xlsx" else xlwt.Workbook(), io.BytesIO()
    sheet = book.active if kind == "xlsx" else book.add_sheet("data")
    for (row, column), value in cells.items():
        sheet.cell(row + 1, column + 1, value) if kind == "xlsx" else sheet.write(row, column, value)
    book.save(stream)
    return stream.getvalue()


def long_xlsx(rows, row=b"<row><c><v>1</v></c></row>"):
    """A small table, followed by so many copies of a row."""
    with zipfile.ZipFile(io.BytesIO(xlsx())) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    head, mark, tail = parts.pop(name := "xl/worksheets/sheet1.xml").partition(b"</sheetData>")
    stream = io.BytesIO(zipped(parts))
    with (
        zipfile.ZipFile(stream, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open(name, "w") as sheet,
    ):
        for piece in (head, *[row * 10_000] * (rows // 10_000), mark, tail):
            sheet.write(piece)
    return stream.getvalue()


def padded_xlsx(megabytes):
    """A small table, whose list of styles has been filled out."""
    with zipfile.ZipFile(io.BytesIO(xlsx())) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    parts["xl/styles.xml"] = parts["xl/styles.xml"].replace(
        b"</fonts>", b"<font/>   " * 10**5 * megabytes + b"</fonts>"
    )
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, part in parts.items():
            archive.writestr(name, part)
    return stream.getvalue()


def ods_block(rows, columns, value='office:value-type="float" office:value="1"'):
    cells = f'<table:table-cell table:number-columns-repeated="{columns}" {value}/>'
    return f'<table:table-row table:number-rows-repeated="{rows}">{cells}</table:table-row>'


def ods_of(sheets):
    prefix = "urn:oasis:names:tc:opendocument:xmlns"
    spaces = " ".join(f'xmlns:{name}="{prefix}:{name}:1.0"' for name in ("office", "table", "text"))
    tables = "".join(f'<table:table table:name="{name}">{rows}</table:table>' for name, rows in sheets.items())
    body = f"<office:body><office:spreadsheet>{tables}</office:spreadsheet></office:body>"
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": f'<manifest:manifest xmlns:manifest="{prefix}:manifest:1.0"/>',
            "content.xml": f"<office:document-content {spaces}>{body}</office:document-content>",
        }
    )


def dam(types=("0",), light=0):
    """Tube n counts n more than COUNTS, and 100 more for each further type. The fourth reading fails."""
    rows = []
    for number, (time, count) in enumerate(zip(TIMES, COUNTS, strict=True)):
        for position, kind in enumerate(types):
            tubes = [0 if number == 3 else count + tube + 100 * position for tube in range(1, 33)]
            status = 51 if number == 3 else 1
            rows.append(
                [number, f"{time.day} {time:%b %y}", f"{time:%H:%M:%S}", status, 0, 7, 0, kind, 0, light, *tubes]
            )
    return "".join("\t".join(map(str, row)) + "\r\n" for row in rows)


def empatica(rate=4, columns=1, start="1614902220.000000"):
    """The start is START, in UTC."""
    head = [", ".join([cell] * columns) for cell in (start, f"{rate}.000000")]
    return "\n".join([*head, *(",".join(str(count + axis) for axis in range(columns)) for count in COUNTS), ""])


def beats():
    return "1614902220.000000, IBI\n3.500000,0.750000\n4.250000,0.750000\n5.150000,0.900000\n21.000000,0.600000\n"


def biobank(end="2021-03-05 00:02:30"):
    """The last two rows are imputed."""
    heading = f"acceleration (mg) - {START} - {end} - sampleRate = 30 seconds,imputed"
    return "\n".join([heading, *(f"{count},{int(n > 9)}" for n, count in enumerate(COUNTS)), ""])


def zipped(parts):
    """An archive without the time of writing, so that the same parts always give the same bytes."""
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, content in parts.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return stream.getvalue()
