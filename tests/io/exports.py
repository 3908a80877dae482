"""Small exports that are told by the names of their columns, with values that the tests can work out."""

import pandas as pd

from .samples import COUNTS


def lines(*rows):
    return "\n".join(rows) + "\n"


def clocklab(date="04-Mar-2021"):
    """It starts at 23:55 on its fifth day, lacks the row of 00:01, and has no value at 00:02."""
    times = pd.date_range("2021-03-04 23:55", periods=len(COUNTS), freq="min")
    rows = [
        f"{time.day + 1},{time.hour},{time.minute},{count:.2f},40.00" for time, count in zip(times, COUNTS, strict=True)
    ]
    rows[6:8] = ["6,0,2,NaN,NaN"]
    return lines("Wheels,,,,", "cage 7,,,,", f"{date},23:55,,,", "Day,Hr,Min,Cnts/min,Lights", *rows)


def paxraw():
    """Two respondents from Saturday 23:58 on. The second lacks a minute, and its monitor was out of calibration."""
    rows = [
        [who, 1, calibration, 7 if n <= 1440 else 1, n, (n - 1) // 60 % 24, (n - 1) % 60, (n - 1438) * calibration]
        for who, calibration in ((21005, 1), (21006, 2))
        for n in range(1439, 1445)
        if (who, n) != (21006, 1442)
    ]
    names = ["SEQN", "PAXSTAT", "PAXCAL", "PAXDAY", "PAXN", "PAXHOUR", "PAXMINUT", "PAXINTEN"]
    return pd.DataFrame(rows, columns=names)


def ggir():
    rows = [
        f"{1614902220 + 5 * n},{count / 1000},0,{int(n in (3, 4))},{n // 6},{n // 4}" for n, count in enumerate(COUNTS)
    ]
    return lines("timenum,ACC,SleepPeriodTime,invalidepoch,guider,window", *rows)


def polar(date="04-03-2021"):
    rows = [f"{'' if n else 1},00:00:{n:02},{0 if n == 2 else 120 + n},10.5," for n in range(12)]
    summary = ["Name,Sport,Date,Start time,Duration,Calories,", f"P01,RUNNING,{date},23:59:55,00:00:12,3,"]
    return lines(*summary, "Sample rate,Time,HR (bpm),Speed (km/h),", *rows)


POSTURES = [(150.0, 0), (28.5, 1), (1.5, 2), (1.5, 2), (58.5, 1), (120.0, 4), (90.0, 3.1)]  # seconds, code


def activpal(extended=False, stamp=None, events=POSTURES):
    """The events follow one another from 08:00. `stamp` is a pattern for times as text, in place of serial days."""
    time, strides, rows = pd.Timestamp("2021-03-14 08:00"), 0, []
    for seconds, code in events:
        written = f"{time:{stamp}}" if stamp else f"{(time - pd.Timestamp('1899-12-30')) / pd.Timedelta(days=1):.10f}"
        strides += code == 2
        score = 1.25 * seconds / 3600
        cells = [f"{time:%Y-%m-%d %X}", 0, code, seconds] if extended else [0, seconds, code]
        rows.append((";" if extended else ",").join(map(str, [written, *cells, strides, score])) + ";" * extended)
        time += pd.Timedelta(seconds=seconds)
    if extended:
        names = "Time;Time(approx);Data Count;Event Type;Duration (s);Cumulative Step Count;Activity Score (MET.h)"
        return lines("sep=;", "**header**", "Serial;AP1", "**data**", names, *rows)
    names = '"Time","DataCount (samples)","Interval (s)","ActivityCode (0=sedentary, 1= standing, 2=stepping)"'
    return lines(names + ',"CumulativeStepCount","Activity Score (MET.h)"', *rows)


def samsung(prefix="com.samsung.health.step_count."):
    """A watch counts in four minutes of eleven, and a phone in one of those and in one more."""
    names = ",".join(
        prefix + name for name in ("start_time", "count", "speed", "time_offset", "deviceuuid", "end_time")
    )
    records = [(10, 7, "w"), (0, 30, "w"), (0, 35, "p"), (1, 90, "w"), (4, 12, "p"), (5, 60, "w")]
    rows = [
        f"60000,2021-03-14 09:{at:02}:00.000,{count},1.4,UTC+0200,{device},2021-03-14 09:{at:02}:59.999,"
        for at, count, device in records
    ]
    return lines("com.samsung.shealth.tracker.pedometer_step_count,6313005,7", f"duration,{names}", *rows)


def fitbit_csv(values, name="steps", start="2024-03-04 12:00", origin="Charge 6", more=()):
    """A reading each minute. None leaves one out."""
    times = pd.date_range(start, periods=len(values), freq="min")
    tail = f",{origin}" if origin else ""
    rows = [
        f"{time:%Y-%m-%dT%XZ},{value}{tail}" for time, value in zip(times, values, strict=True) if value is not None
    ]
    return lines(f"timestamp,{name}{',data source' if origin else ''}", *rows, *more).encode()


def movebank():
    """Hourly GPS fixes along the equator. One is an outlier, and among them lie two from Argos and two bursts."""
    times = pd.date_range("2021-03-14", periods=12, freq="h")
    gps = pd.DataFrame({"timestamp": times, "location-long": [n / 1000 for n in range(12)], "location-lat": 0.0})
    gps = gps.assign(**{"visible": True, "sensor-type": "gps"})
    gps.loc[8, ["visible", "location-lat"]] = False, 0.5
    argos = gps[2:4].assign(**{"location-lat": 0.04, "sensor-type": "argos-doppler-shift"})
    argos["timestamp"] -= pd.Timedelta("1min")
    bursts = pd.DataFrame({"timestamp": times[:2], "visible": True, "sensor-type": "acceleration"})
    bursts["eobs:acceleration-axes"] = ["XYZ", "Z"]
    bursts["eobs:accelerations-raw"] = ["2003 2004 2500 1997 1996 2500", "2010 1990 2010 1990"]
    table = pd.concat([gps, argos, bursts], ignore_index=True).sort_values("timestamp", kind="stable")
    return table.assign(**{"individual-local-identifier": "gull"})
