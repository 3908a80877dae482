"""Every shape of diary gives the same three nights, or says what it cannot tell."""

import datetime as dt
import io
import random
import warnings

import pandas as pd
import pytest

from hsmm_stan.errors import DataError, DataWarning
from hsmm_stan.io.diaries.entries import entries_for

from .samples import ods, xls, xlsx
from .test_fuzz import ROUNDS, mutate

INDEX = pd.date_range("2024-03-04 12:00", "2024-03-07 12:00", freq="min")
STARTS = pd.to_datetime(["2024-03-04 22:15", "2024-03-06 00:30", "2024-03-06 23:05"])
ENDS = pd.to_datetime(["2024-03-05 07:30", "2024-03-06 08:10", "2024-03-07 06:45"])
EVENINGS = pd.date_range("2024-03-04", periods=3)
NIGHTS = list(zip(STARTS, ENDS, strict=True))
FRAME = pd.DataFrame({"start": STARTS, "end": ENDS})


def rows(header, template):
    lines = [
        template.format(s=s, e=e, d=d, n=n + 1) for n, (s, e, d) in enumerate(zip(STARTS, ENDS, EVENINGS, strict=True))
    ]
    return "\n".join([header, *lines, ""])


PLAIN = rows("start,end", "{s},{e}")
CONSENSUS = (
    "Today's date,1. What time did you get into bed?,2. What time did you try to go to sleep?,"
    "3. How long did it take you to fall asleep?,6. What time was your final awakening?,"
    "7. What time did you get out of bed for the day?"
)
GGIR = (
    "ID,D1_date,D1_wakeup,D1_inbed,D1_nap_start,D1_nap_end,D2_date,D2_wakeup,D2_inbed,D2_nonwear1_off,D2_nonwear1_on,"
    "D3_date,D3_wakeup,D3_inbed,D4_date,D4_wakeup,D4_inbed\n"
    "A,2024-03-04,09:00:00,22:15:00,,,2024-03-05,07:30:00,00:30:00,,,2024-03-06,08:10:00,23:05:00,2024-03-07,06:45:00,\n"
    "B,2024-03-04,,21:00:00,13:00:00,13:30:00,2024-03-05,06:00:00,,10:00:00,11:00:00,,,,,,\n"
)
DATED = {
    "plain": PLAIN,
    "quoted comma": rows("start,end,notes", '{s},{e},"woke at 3, read"'),
    "semicolons and titles": "Sleep diary;;\nFrom start to end;;\n\n" + rows("start;end;note", "{s};{e};hot, late"),
    "dotted": rows("Start;End", "{s:%d.%m.%Y %H.%M};{e:%d.%m.%Y %H.%M}"),
    "day first": rows("start,end", "{s:%d/%m/%Y %H:%M},{e:%d/%m/%Y %H:%M}"),
    "month first": rows("start\tend", "{s:%m/%d/%y %I:%M %p}\t{e:%m/%d/%y %I:%M %p}"),
    "a date each": rows("In Bed Date,In Bed Time,Out Bed Date,Out Bed Time", "{s:%F},{s:%R},{e:%F},{e:%R}"),
    "evening and end dates": rows("bed_date,bed_time,wake_date,wake_time", "{d:%F},{s:%R},{e:%F},{e:%R}"),
    "parts of dates": rows("year,month,day,inbed_start,inbed_end", "2024,3,{d.day},{s:%R},{e:%R}"),
    "web form": rows("Timestamp,When did you go to bed?,When did you get up?", "{e:%F} 9:12:33,{s:%R},{e:%R}"),
    "first date": rows("start_date,night,bed,rise", "2024-03-04,{n},{s:%R},{e:%R}"),
    "first date, wide": "id,first_date,bed1,up1,bed2,up2,bed3,up3\nA,2024-03-04,22:15,7:30,0:30,8:10,23:05,6:45\n",
    "start date": rows("start_date,start_time,end_time", "{s:%F},{s:%R},{e:%R}"),
    "end by clock": rows("lights off,got up", "{s},{e:%R}"),
    "evening": rows("date,bedtime,waketime", "{d:%F},{s:%R},{e:%R}"),
    "night of": rows("Night of,Bed time,Wake-up time", "{d:%d %b %Y},{s:%I:%M%p},{e:%I.%M %p}"),
    "morning": rows("morning date,in_bed,lights_out,final_waking,out_of_bed", "{e:%F},{s:%R},1:00,6:00,{e:%R}"),
    "consensus": rows(CONSENSUS, "{e:%m/%d/%Y},{s:%I:%M %p},1:00 AM,00:15,6:00 AM,{e:%I:%M %p}"),
    "a column a day": pd.read_csv(io.StringIO(rows(CONSENSUS, "{e:%F},{s:%R},1:00,15,6:00,{e:%R}"))).T.to_csv(
        header=False
    ),
    "packed": rows("date,bed,rise", "{d:%Y%m%d},{s:%H%M},{e:%H%M}"),
    "points": rows("date,bed,rise", "{d:%F},{s:%H.%M},{e:%H.%M}"),
    "halves apart": rows("date,bed,,rise,", "{d:%F},{s:%I:%M,%p},{e:%I:%M,%p}"),
    "serial days": "date,bed,rise\n45355,0.927083,0.3125\n45356,0.020833,0.340278\n45357,0.961806,0.28125\n",
    "ids": rows("row_id,subject,start,end", "{n},A,{s},{e}") + "4,B,2024-03-04 21:00,2024-03-05 06:00\n",
    "a site's id too": rows("site_id,subject_id,start,end", "1,A,{s},{e}") + "1,B,2024-03-04 21:00,2024-03-05 06:00\n",
    "ids under any name": rows("code,start,end", "A,{s},{e}") + "B,2024-03-04 21:00,2024-03-05 06:00\n",
    "files as ids": rows("file,start,end", "A.gt3x,{s},{e}") + "B.gt3x,2024-03-04 21:00,2024-03-05 06:00\n",
    "two rows of headings": rows(",Bed,,Up,\nid,date,time,date,time", "A,{s:%F} 00:00,{s:%R},{e:%F} 00:00,{e:%R}"),
    "Qualtrics": rows(
        "StartDate,EndDate,ResponseId,bedtime,waketime\nStart Date,End Date,Response ID,Bed?,Awake?",
        "{e:%F} 09:12,{e:%F} 09:14,R_{n},{s:%R},{e:%R}",
    ),
    "Microsoft Forms": rows(
        "ID,Start time,Completion time,Name,Bed time,Wake time", "{n},{e:%F} 09:12,{e:%F} 09:14,,{s:%R},{e:%R}"
    ),
    "no year": rows("date,bed,rise", "{d.day}-{d:%b},{s:%R},{e:%R}"),
    "rough times": rows("date,bed,rise", "{d:%B} {d.day},~{s:%R},about {e:%R}"),
    "a footnote": PLAIN + "* by the kitchen clock,\n",
    "GGIR with dates": GGIR,
    "entered twice": PLAIN + PLAIN,
}
UNDATED = {
    "clocks alone": rows("bedtime,rise time", "{s:%R},{e:%R}"),
    "numbered": "night,bed,rise\n3,23:05,6:45\n1,22:15,7:30\n2,0:30,8:10\n",
    "weekdays": rows("day,bed,rise", "{d:%a},{s:%R},{e:%R}"),
    "GGIR": "ID,onset_N1,wakeup_N1,onset_N2,wakeup_N2,onset_N3,wakeup_N3,onset_N4,wakeup_N4\n"
    "B,21:00,6:00,,,,,,\nA,22:15:00,07:30:00,00:30:00,08:10:00,23:05:00,06:45:00,,\n",
    "GGIR, names repeated": "ID,onset,wakeup,onset,wakeup,onset,wakeup\nA,22:15,7:30,0:30,8:10,23:05,6:45\n",
}


@pytest.fixture
def nights(write):
    """The spans of a diary, insisting on one warning that matches `warns`, or else on none."""

    def nights(diary, warns=None, names=("A",), index=INDEX):
        with warnings.catch_warnings() if warns is None else pytest.warns(DataWarning, match=warns):
            warnings.simplefilter("error" if warns is None else "always")
            entries = entries_for(diary if isinstance(diary, pd.DataFrame) else write(diary), index, names)
        return sorted(zip(entries["start"], entries["end"], strict=True))

    return nights


@pytest.mark.parametrize("shape", DATED)
def test_diaries_with_dates(nights, shape):
    assert nights(DATED[shape]) == NIGHTS


@pytest.mark.parametrize("shape", UNDATED)
def test_nights_without_dates_are_counted_from_the_first_of_the_recording(nights, shape):
    assert nights(UNDATED[shape], warns="no dates") == NIGHTS
    assert nights(UNDATED[shape], warns="no dates", index=INDEX[13 * 60 :]) == NIGHTS  # It starts at 01:00.


@pytest.mark.parametrize("save", [xlsx, xls, ods])
def test_workbooks(nights, save):
    assert nights(save(about=pd.DataFrame({"Notes": ["left wrist"]}), diary=FRAME)) == NIGHTS
    assert nights(save(diary=pd.DataFrame({"date": EVENINGS, "bed": STARTS.time, "rise": ENDS.time}))) == NIGHTS


def test_frames_of_any_type(nights):
    clocks = pd.DataFrame({"date": EVENINGS.date, "bed": STARTS - STARTS.normalize(), "rise": ENDS.time})
    assert nights(clocks) == nights(clocks.set_index("date")) == nights(FRAME.astype(str)) == NIGHTS
    assert nights(FRAME.assign(id=7.0), names=[7]) == NIGHTS
    zoned = FRAME.apply(lambda times: times.dt.tz_localize("Asia/Tokyo"))
    assert nights(zoned) == NIGHTS
    assert nights(zoned, index=INDEX.tz_localize("UTC"))[0][0] == pd.Timestamp("2024-03-04 13:15", tz="UTC")


@pytest.mark.parametrize(("template", "meaning"), [("{e:%F}", "morning after"), ("{s:%F}", "going to bed")])
def test_the_recording_tells_what_a_plain_date_means(nights, template, meaning):
    assert nights(rows("date,bed,rise", template + ",{s:%R},{e:%R}"), warns=meaning) == NIGHTS


def test_what_the_recording_cannot_tell_is_said(nights):
    year = pd.date_range("2024-01-01", "2024-12-31", freq="h")
    assert nights(DATED["evening"], warns="evening before.*'morning date'", index=year) == NIGHTS
    with pytest.raises(DataError, match="day or the month first"):
        nights("night of,bed,rise\n04/03/2024,22:00,7:00\n", index=year)
    spans = nights("night of,bed,rise\n2024-03-04,22.5,7.25\n", warns="decimal hours")
    assert [time.time() for time in spans[0]] == [dt.time(22, 30), dt.time(7, 15)]


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("08:10", "", "row 3 has no end"),
        ("00:30", "NA", "row 3 has no start"),
        ("00:30", "forgot", "'forgot', which is no time"),
        ("00:30", "12:30", "AM or PM"),
        ("2024-03-05", "", "row 3 has no date"),
        ("2024-03-05", "2024-03-35", "cannot be read"),
    ],
)
def test_a_night_with_a_forgotten_time_is_skipped(nights, old, new, reason):
    assert nights(DATED["evening"].replace(old, new), warns=reason) == NIGHTS[::2]


def test_a_forgotten_night_keeps_its_place(nights):
    assert nights(UNDATED["clocks alone"].replace("00:30,08:10", ","), warns="row 3 has no") == NIGHTS[::2]
    assert nights(UNDATED["GGIR"].replace("00:30:00", ""), warns="night 2 of row 3 has no start") == NIGHTS[::2]


def test_nights_keep_the_numbers_in_their_names(nights):
    assert nights("id,bed1,up1,bed3,up3\nA,22:15,7:30,23:05,6:45\n", warns="no dates") == NIGHTS[::2]


def test_a_column_of_midnights_may_be_written_as_dates(nights):
    assert nights("start,end\n2024-03-05,2024-03-05 07:30\n") == [(pd.Timestamp("2024-03-05"), ENDS[0])]


def test_naps_and_times_off_the_wrist_beside_the_nights(write):
    entries = entries_for(write(GGIR), INDEX, ["B"])
    assert [(str(start), kind) for start, _, kind in entries.to_numpy()] == [
        ("2024-03-04 21:00:00", "night"),
        ("2024-03-04 13:00:00", "nap"),
        ("2024-03-05 10:00:00", "off_wrist"),
    ]


def test_each_person_gets_their_own_rows(nights, write):
    people = "id,start,end\n" + "".join(
        f"{name},{s},{e}\n" for name, (s, e) in zip(["01", "1", "1.0"], NIGHTS, strict=True)
    )
    assert nights(people, names=["01"]) == NIGHTS[:1] and nights(people, names=["file", 1]) == NIGHTS[1:2]
    for names in ([], ["001"]):
        with pytest.raises(DataError, match="Column 'id' holds '01', '1'"):
            nights(people, names=names)
    with pytest.warns(DataWarning, match="'C', who is fitted without"):
        assert entries_for(write(people), INDEX, ["C"], alone=False) is None
    assert nights(rows("id,start,end", "P7,{s},{e}"), names=[]) == NIGHTS
    assert nights(rows("id,start,end", "P7,{s},{e}"), warns="'P7'.*'A'") == NIGHTS
    assert nights(rows("id,start,end", "{n},{s},{e}"), warns="number the nights") == NIGHTS


@pytest.mark.parametrize("people", [["A", "B", "C"], [1, 2, 3], [12, 1, 7]])
@pytest.mark.parametrize("other", ["site_id", "study_id"])
def test_the_id_of_a_site_or_study_is_not_that_of_the_people(nights, people, other):
    diary = FRAME.assign(**{other: 1, "id": people})
    assert [nights(diary, names=[name]) for name in people] == [[night] for night in NIGHTS]


def test_events_are_told_apart_by_their_type(write):
    diary = rows("start_time,end_time,event", "{s},{e},Sleep") + "2024-03-05 09:00,2024-03-05 10:00,Non-wear\n"
    assert entries_for(write(diary), INDEX, ["Sleep"])["type"].tolist() == ["night"] * 3 + ["off_wrist"]


def test_dates_without_a_year_take_that_of_the_recording(nights):
    diary, index = "night of,bed,rise\n31-Dec,23:00,7:00\n1-Jan,23:00,7:00\n", pd.date_range("2023-12-31", periods=3)
    assert [str(start.date()) for start, _ in nights(diary, index=index)] == ["2023-12-31", "2024-01-01"]
    with pytest.raises(DataError, match="cannot be read"):
        nights(diary, index=pd.date_range("2023-12-31", periods=400))


@pytest.mark.parametrize(
    ("diary", "words"),
    [
        (rows("kid,start,end", "x,{s},{e}\ny,{s:%F %H}:59,{e}"), "nights overlap.*'id'"),
        (rows("date,bed,rise", "{d:%d/%m},{s:%R},{e:%R}"), "No entry can be used"),
        (rows("date,hours", "{d},7"), "needs the columns"),
        (GGIR.replace("ID,", "code,").replace("A,", "C,"), "Name that column 'id'"),
        ("id,bed2,up2,bed1,up1\nA,23:00,7:00,22:00,6:00\n", "out of order"),
        ("start,end\n", "no entries"),
        (rows("start,end,event", "{s},{e},Sleep") + "2024-03-05 09:00,2024-03-05 17:00,Work\n", "the type 'Work'"),
        (xlsx(a=FRAME, b=FRAME), "'a', 'b'. Save the table in a file of its own"),
    ],
    ids=range(8),
)
def test_refusals_name_the_cause(nights, diary, words):
    with pytest.raises(DataError, match=words):
        nights(diary)


@pytest.mark.parametrize("shape", [*DATED, *UNDATED])
def test_any_change_gives_entries_or_a_data_error(write, shape):
    rng = random.Random(shape)
    for _ in range(max(1, ROUNDS // 8)):
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", DataWarning)
            try:
                index = rng.choice([INDEX, INDEX.tz_localize("Europe/London")])
                entries = entries_for(write(mutate((DATED | UNDATED)[shape].encode(), rng)), index, ["A"])
            except DataError:
                continue
        assert len(entries) and (entries["end"] > entries["start"]).all()
