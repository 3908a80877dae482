"""Writers of raw accelerometer files and consumer exports, from the makers' descriptions of the formats.

Each writer of raw files takes stretches of acceleration, (samples, 3) in g, so that a week need not fit in memory.
"""

import binascii
import io
import json
import struct
import tarfile
import zipfile

import numpy as np
import pandas as pd

from . import samples

START = pd.Timestamp("2024-03-04 12:00")
SERIAL = "MOS2E00000001"


def wrist(minutes, rate, seed=0, offset=(0, 0, 0), gain=(1, 1, 1), off_wrist=range(0)):
    """A wearer from noon on, an hour at a time, as read by a sensor that `offset + gain × reading` would correct."""
    rng, state, facing = np.random.default_rng(seed), 1, np.array([0.0, 0.0, 1.0])
    swing = np.sin(2 * np.pi * 2 * np.arange(60 * rate) / rate)[:, None]
    for hour in range(0, minutes, 60):
        parts = []
        for minute in range(hour, min(hour + 60, minutes)):
            asleep = 11 * 60 <= minute % 1440 < 19 * 60
            state = 0 if asleep else 1 if state == 0 else 3 - state if rng.random() < 0.04 else state
            moves = minute not in off_wrist and (rng.random() < (0.06, 0.7, 1)[state] or minute % 50 == 0)
            if moves:
                facing = rng.normal(size=3)
                facing /= np.linalg.norm(facing)
            size = (0.03, 0.08, 0.45)[state] * rng.lognormal(0, 0.3) * moves
            parts.append(facing * (1 + size * swing))
        true = np.concatenate(parts)
        yield (true - offset) / gain + 0.004 * rng.standard_normal(true.shape, dtype=np.float32)


def pack_twelve(numbers):
    """Rows of signed numbers as rows of bytes, twelve bits each."""
    numbers = np.asarray(numbers, dtype=np.int32) & 0xFFF
    width = (3 * numbers.shape[1] + 1) // 2
    numbers = np.pad(numbers, ((0, 0), (0, numbers.shape[1] % 2)))
    first, second = numbers[:, ::2], numbers[:, 1::2]
    octets = np.stack([first >> 4, (first & 15) << 4 | second >> 8, second & 255], axis=2)
    return octets.astype(np.uint8).reshape(len(numbers), -1)[:, :width]


def gt3x_record(kind, second, content):
    """`second` is counted from START."""
    body = struct.pack("<BBIH", 0x1E, kind, START.value // 10**9 + second, len(content)) + content
    return body + bytes([~int(np.bitwise_xor.reduce(np.frombuffer(body, np.uint8))) & 255])


def gt3x_seconds(stretches, rate, first=0, packed=False, scale=256):
    for xyz in stretches:
        numbers = np.rint(xyz * scale).astype("<i2")
        rows = pack_twelve(numbers[:, [1, 0, 2]].reshape(-1, 3 * rate)) if packed else numbers.reshape(-1, 3 * rate)
        yield b"".join(gt3x_record(0 if packed else 26, first + n, row.tobytes()) for n, row in enumerate(rows))
        first += len(rows)


def gt3x_header(rate, **changes):
    ticks = START.value // 100 + 621_355_968_000_000_000
    header = {"Serial Number": SERIAL, "Device Type": "wGT3XBT", "Firmware": "1.9.2", "Sample Rate": rate}
    header |= {"Start Date": ticks, "TimeZone": "-05:00:00", "Acceleration Scale": "256.0", "Subject Name": "S01"}
    header |= {name.replace("_", " "): value for name, value in changes.items()}
    return "".join(f"{name}: {value}\r\n" for name, value in header.items() if value is not None).encode()


def tar(path, members, mode="w:gz"):
    with tarfile.open(path, mode) as opened:
        for name, content in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            opened.addfile(member, io.BytesIO(content))
    return path


def archive(path, members, compression=zipfile.ZIP_STORED):
    """Each member is bytes, or pieces of them."""
    with zipfile.ZipFile(path, "w", compression, compresslevel=1) as opened:
        for name, content in members.items():
            with opened.open(name, "w") as member:
                member.writelines([content] if isinstance(content, bytes) else content)
    return path


def gt3x(path, stretches, rate, packed=False, compression=zipfile.ZIP_STORED):
    log = gt3x_seconds(stretches, rate, packed=packed)
    return archive(path, {"log.bin": log, "info.txt": gt3x_header(rate)}, compression)


def old_gt3x(path, stretches, rate, lux=()):
    samples = (pack_twelve(np.rint(xyz[:, [1, 0, 2]] * 341).reshape(1, -1)).tobytes() for xyz in stretches)
    header = gt3x_header(rate, Serial_Number="NEO1C00000001", Firmware="2.5.0", Acceleration_Scale=None)
    return archive(path, {"activity.bin": samples, "lux.bin": np.array(lux, "<u2").tobytes(), "info.txt": header})


def cwa(path, stretches, rate, layout="packed", true_rate=None, warmth=lambda seconds: 25 + 0 * seconds):
    """`layout` is packed, unpacked or ax6, whose gyroscope reads 10, 20 and 30 degrees a second."""
    length, code, scale = {"packed": (120, 0x30, 0), "unpacked": (80, 0x32, 0), "ax6": (40, 0x62, 4)}[layout]
    header = struct.pack("<2sHBHIH", b"MD", 1020, 0x64 if layout == "ax6" else 0, 4321, 1, 0xFFFF).ljust(64, b"\0")
    done = 0
    with open(path, "wb") as file:
        file.write((header + b"_sc=S01").ljust(1024))
        for xyz in stretches:
            numbers = np.rint(xyz * 2 ** (8 + scale)).astype(np.int32)
            if layout == "packed":
                exponent = np.searchsorted([512, 1024, 2048], np.abs(numbers).max(axis=1), "right")
                fields = (numbers >> exponent[:, None] & 1023).astype(np.int64)
                data = (fields @ [1, 2**10, 2**20] + (exponent << 30)).astype("<u4")
            else:
                turning = np.tile(np.rint(np.array([10, 20, 30]) * 2**15 / 250), (len(xyz), 1))
                data = (np.hstack([turning, numbers]) if layout == "ax6" else numbers).astype("<i2")
            count = len(xyz) // length
            number = done + np.arange(count)
            done += count
            # The device reads its clock when a block is full, and says which sample fell on the whole second.
            seconds = (number + 1) * length / (true_rate or rate)
            fraction = np.floor(seconds % 1 * 2**15).astype(int)
            at = START + pd.to_timedelta(np.floor(seconds), "s")
            parts = np.array([at.year - 2000, at.month, at.day, at.hour, at.minute, at.second], dtype=np.int64)
            stamp = 2 ** np.array([26, 22, 17, 12, 6, 0]) @ parts
            words = np.zeros((count, 256), "<u2")
            words[:, :2] = 0x5841, 508
            words[:, 2], words[:, 3] = 0x8000 | fraction, 1
            words[:, 5], words[:, 6], words[:, 7], words[:, 8] = (
                number & 0xFFFF,
                number >> 16,
                stamp & 0xFFFF,
                stamp >> 16,
            )
            words[:, 9] = scale << 13 | (5 << 10 | 68 if layout == "ax6" else 683)
            words[:, 10] = np.rint((warmth(seconds) + 50) * 256 / 75)
            words[:, 12] = code << 8 | 0x40 | 15 - round(np.log2(3200 / rate))
            words[:, 13], words[:, 14] = (length - (fraction * int(rate) >> 15)) & 0xFFFF, length
            words[:, 15:255] = data[: count * length].reshape(count, -1).view("<u2")
            words[:, 255] = -words.sum(axis=1, dtype=np.int64) & 0xFFFF
            file.write(words.tobytes())
    return path


def _geneactiv_time(time):
    return f"{time:%Y-%m-%d %H:%M:%S}:{time.microsecond // 1000:03}"


def geneactiv_bin(path, stretches, rate, pages=0, model="1.1", light=75):
    """The usual reading of light is 200 lux, and the button is pressed in the second page."""
    gains, offsets = np.array([25000, 25500, 26000]), np.array([400, -600, -3000])
    lines = ["Device Identity", "Device Unique Serial Code:012345", "Device Type:GENEActiv      "]
    lines += [f"Device Model:{model}   ", ""]
    lines += [f"Measurement Frequency:{rate:.3g} Hz", "Time Zone:GMT +01:00", "Subject Code:S01\0\0\0", ""]
    lines += [f"{axis} gain:{gains[n]}\r\n{axis} offset:{offsets[n]}" for n, axis in enumerate("xyz")]
    lines += ["Volts:300", "Lux:800", "", f"Number of Pages:{pages}", "", ""]
    number = 0
    with open(path, "wb") as file:
        file.write("\r\n".join(lines).encode())
        for xyz in stretches:
            numbers = np.c_[np.rint((xyz * gains + offsets) / 100), np.full(len(xyz), light << 2)].reshape(-1, 1200)
            numbers[1 if number == 0 else len(numbers) : 2, 3] += 2
            for page in pack_twelve(numbers):
                time = _geneactiv_time(START + pd.Timedelta(milliseconds=round(number * 300_000 / rate)))
                heading = (
                    f"Recorded Data\nDevice Unique Serial Code:012345\nSequence Number:{number}\nPage Time:{time}\n"
                )
                heading += "Unassigned:\nTemperature:28.5\nBattery voltage:4.1\nDevice Status:Recording\n"
                heading += f"Measurement Frequency:{rate:.1f}\n"
                file.write(heading.replace("\n", "\r\n").encode() + binascii.hexlify(page.tobytes()).upper() + b"\r\n")
                number += 1
    return path


def geneactiv_csv(path, stretches, rate, epoch=None):
    """With `epoch` in seconds, the compressed form."""
    lines = ["Device Type,GENEActiv           ", "Device Unique Serial Code,12345", f"Measurement Frequency,{rate} Hz"]
    lines += ["Start Time,2024-03-04 11:59:00:000", "Time Zone,GMT +01", "Subject Code,S01"]
    xyz = np.concatenate(list(stretches))
    if epoch is None:
        seconds, rows = np.arange(len(xyz)) / rate, [f"{x:.4f},{y:.4f},{z:.4f},200,0,28.5" for x, y, z in xyz]
    else:
        parts = xyz.reshape(-1, rate * epoch, 3)
        seconds, sums = epoch * np.arange(1, len(parts) + 1), np.abs(np.linalg.norm(parts, axis=2) - 1).sum(axis=1)
        form = "{:.4f},{:.4f},{:.4f},200,0,28.5,{:.2f},{:.4f},{:.4f},{:.4f},300"
        rows = [
            form.format(*part.mean(axis=0), total, *part.std(axis=0)) for part, total in zip(parts, sums, strict=True)
        ]
    times = map(_geneactiv_time, START + pd.to_timedelta(np.round(seconds * 1000), "ms"))
    lines += [""] * (100 - len(lines)) + [f"{time},{row}" for time, row in zip(times, rows, strict=True)]
    path.write_bytes(("\r\n".join(lines) + "\r\n").encode())
    return path


def actilife_csv(path, stretches, rate, stamped=False, names=True, separator=",", decimal="."):
    table = pd.DataFrame(np.concatenate(list(stretches)), columns=[f"Accelerometer {axis}" for axis in "XYZ"])
    if stamped:
        times = START + pd.to_timedelta(np.round(np.arange(len(table)) * 1000 / rate), "ms")
        table.insert(0, "Timestamp", times.strftime("%d/%m/%Y %H:%M:%S.%f").str[:-3])
    header = samples.actilife([], "dd/MM/yyyy", f"{START:%d/%m/%Y}", 12, "00:00:00", f"at {rate} Hz")
    rows = table.to_csv(index=False, header=names, sep=separator, decimal=decimal, float_format="%.3f")
    path.write_text(header.replace("23:57:00", f"{START:%H:%M:%S}") + rows, newline="\r\n")
    return path


def apple_record(kind, start, seconds, value, source="Watch", offset="-0500"):
    """`start` is in seconds from START."""
    first, last = (f"{START + pd.Timedelta(seconds=at):%Y-%m-%d %H:%M:%S} {offset}" for at in (start, start + seconds))
    device = f"&lt;&lt;HKDevice: 0x{start:x}&gt;, name:{source}, model:{source}, software:17.1&gt;"
    unit = "count/min" if kind == "HeartRate" else "count"
    return (
        f' <Record type="HKQuantityTypeIdentifier{kind}" sourceName="My {source}" device="{device}" unit="{unit}" '
        f'creationDate="{last}" startDate="{first}" endDate="{last}" value="{value}">\n'
        '  <MetadataEntry key="HKMetadataKeyHeartRateMotionContext" value="1"/>\n </Record>\n'
    )


def apple(records):
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<!DOCTYPE HealthData [\n<!-- HealthKit Export Version: 14 -->\n'
        "<!ELEMENT HealthData (ExportDate,Me,(Record|Workout)*)>\n<!ATTLIST Record\n  type CDATA #REQUIRED\n>\n]>\n"
        f'<HealthData locale="en_US">\n <ExportDate value="2025-01-01 10:00:00 -0500"/>\n'
        f"{''.join(records)}</HealthData>\n"
    ).encode()


def fitbit_day(values, seconds=60, start=START, heart=False):
    """A file of an account's export. None leaves a reading out."""
    items = [
        {
            "dateTime": f"{start + pd.Timedelta(seconds=n * seconds):%m/%d/%y %H:%M:%S}",
            "value": {"bpm": value, "confidence": 2} if heart else str(value),
        }
        for n, value in enumerate(values)
        if value is not None
    ]
    return json.dumps(items, indent=2, separators=(",", " : ")).encode()


def fitbit_response(values, kind="steps", minutes=1, start=START):
    times = pd.date_range(start, periods=len(values), freq=f"{minutes}min")
    dataset = [{"time": f"{time:%H:%M:%S}", "value": value} for time, value in zip(times, values, strict=True)]
    intraday = {"dataset": dataset, "datasetInterval": minutes, "datasetType": "minute"}
    summary = [{"dateTime": f"{start:%Y-%m-%d}", "value": str(sum(values))}]
    return json.dumps({f"activities-{kind}": summary, f"activities-{kind}-intraday": intraday}).encode()
