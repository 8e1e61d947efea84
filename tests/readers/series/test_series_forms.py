"""Small invented files in the forms that publishers use. The values count 1, 2, 3 through time."""

# ruff: noqa: E501

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cdr_env.readers.series import read_series

BERLIN = {"timezone": "Europe/Berlin"}
CHICAGO = {"timezone": "America/Chicago"}
LONDON = {"timezone": "Europe/London"}
UTC = {"timezone": "UTC"}


def counting(template, labels):
    """A row for each label, where `{0}` is the label and `{1}` counts from 1."""
    return "".join(template.format(label, n) + "\n" for n, label in enumerate(labels, start=1))


def hours(*numbers):
    return [f"{number:02}:00" for number in numbers]


# Each form is the text, the options, the first start in UTC, and the step in minutes.
FORMS = {
    "PJM": (
        "datetime_beginning_utc,datetime_beginning_ept,zone,v\n"
        "3/4/2021 5:00:00 AM,3/4/2021 12:00:00 AM,AE,1\n3/4/2021 5:00:00 AM,3/4/2021 12:00:00 AM,BC,7\n"
        "3/4/2021 6:00:00 AM,3/4/2021 1:00:00 AM,AE,2\n3/4/2021 6:00:00 AM,3/4/2021 1:00:00 AM,BC,8\n",
        {"where": {"zone": "AE"}}, "2021-03-04T05:00", 60,
    ),
    "KNMI": (
        "# STN,YYYYMMDD,   HH,    v\n" + counting("  260,20210314,{:5},{:5}", range(1, 25)),
        UTC, "2021-03-14T00:00", 60,
    ),
    "Philippine standard time": (
        "time,v\n" + counting("2021-03-14 {} PST,{}", hours(8, 9)),
        {"timezone": "Asia/Manila"}, "2021-03-14T00:00", 60,
    ),
    "Bangladesh standard time": (
        "time,v\n" + counting("2021-03-14 {} BST,{}", hours(6, 7)),
        {"timezone": "Asia/Dhaka"}, "2021-03-14T00:00", 60,
    ),
    "NYISO": (
        '"Time Stamp","Time Zone","Name","v"\n"11/07/2021 00:00:00","EDT","WEST",1\n'
        '"11/07/2021 01:00:00","EST","WEST",3\n"11/07/2021 01:00:00","EDT","WEST",2\n',
        {}, "2021-11-07T04:00", 60,
    ),
    "MISO": (
        "Day Ahead Market\n07/15/2021\n\n,,,All Hours-Ending are Eastern Standard Time (EST)\n"
        "Date,Node,Value," + ",".join(f"HE {n}" for n in range(1, 25)) + "\n"
        "07/15/2021,A,LMP," + ",".join(map(str, range(1, 25))) + "\n"
        "07/15/2021,A,MCC" + ",0" * 24 + "\n",
        {"column": "hours", "where": {"Value": "LMP"}}, "2021-07-15T05:00", 60,
    ),
    "half hours across": (
        "Customer,date," + ",".join(f"{n // 2 % 24}:{n % 2 * 3}0" for n in range(1, 49)) + "\n"
        "7,1-Jul-12," + ",".join(map(str, range(1, 49))) + "\n"
        "7,2-Jul-12," + ",".join(map(str, range(49, 97))) + "\n",
        {"column": "hours", **UTC}, "2012-07-01T00:00", 30,
    ),
    "ISO New England": (
        '"C","Hourly demand"\n"C","Report generated Mon Nov 8 09:00 EST 2021"\n'
        '"H","Date","Hour Ending","v"\n"H","Date","HE","MWh"\n'
        + counting('"D","11/07/2021","{}",{}', ["01", "02", "02X", "03"]) + '"T","4 lines"\n',
        {"timezone": "America/New_York"}, "2021-11-07T04:00", 60,
    ),
    "ERCOT quarter hours": (
        "DeliveryDate,DeliveryHour,DeliveryInterval,v,DSTFlag\n" + counting(
            "11/07/2021,{0[0]},{0[1]},{1},{0[2]}",
            [(h, q, flag) for h, flag in zip([1, 2, 2, *range(3, 25)], "NNY" + "N" * 22, strict=True)
             for q in (1, 2, 3, 4)],
        ),
        CHICAGO, "2021-11-07T05:00", 15,
    ),
    "ERCOT yearly": (
        "Hour Ending,v\n" + counting("11/07/2021 {},{}", ["01:00", "02:00", "02:00 DST", "03:00"]),
        CHICAGO, "2021-11-07T05:00", 60,
    ),
    "ends on the new clock in autumn": (
        "end,v\n" + counting("2021-11-07 {},{}", hours(1, 1, 2, 3)), CHICAGO, "2021-11-07T05:00", 60,
    ),
    "ends on the old clock in spring": (
        "end,v\n" + counting("2021-03-14 {},{}", hours(1, 2, 4)), CHICAGO, "2021-03-14T06:00", 60,
    ),
    "ends on the new clock in spring": (
        "end,v\n" + counting("2021-03-14 {},{}", hours(1, 3, 4)), CHICAGO, "2021-03-14T06:00", 60,
    ),
    "hour 25 as the repeat": (
        "OPR_DT,OPR_HR,v\n" + counting("2021-11-07,{},{}", [1, 2, 25, *range(3, 25)]),
        CHICAGO, "2021-11-07T05:00", 60,
    ),
    "hour 25 as the last": (
        "Data;Ora;v\n" + counting("20211031;{};{}", range(1, 26)), BERLIN, "2021-10-30T22:00", 60,
    ),
    "23 counted hours": (
        "Date,Hour Ending,v\n" + counting("2021-03-14,{},{}", range(1, 24)),
        CHICAGO, "2021-03-14T06:00", 60,
    ),
    "no hour 3": (
        "Date,Hour,v\n" + counting("2021-03-14,{},{}", [1, 2, *range(4, 25)]),
        CHICAGO, "2021-03-14T06:00", 60,
    ),
    "IESO": (
        "\\\\Hourly Demand Report,,,\n\\\\Created at 2022-01-31 08:00:10,,,\nDate,Hour,v\n"
        + counting("2021-07-01,{},{}", range(1, 25)),
        {"timezone": "EST"}, "2021-07-01T05:00", 60,
    ),
    "AEMO": (
        "REGION,SETTLEMENTDATE,v,PERIODTYPE\n"
        + counting("NSW1,2021/01/01 {}:00,{},TRADE", ["00:30", "01:00", "01:30"]),
        {"timezone": "UTC+10"}, "2020-12-31T14:00", 30,
    ),
    "AEMO report": (
        "C,NEMP.WORLD,PRICE,AEMO,PUBLIC,2021/01/02,04:05:06\nI,PRICE,1,SETTLEMENTDATE,v,LASTCHANGED\n"
        + counting('D,PRICE,1,"2021/01/01 {0}:00",{1},"2021/01/01 {0}:04"', ["04:05", "04:10"])
        + 'C,"END OF REPORT",5\n',
        {"timezone": "Australia/Brisbane"}, "2020-12-31T18:00", 5,
    ),
    "Elexon long day": (
        "SETTLEMENT_DATE,SETTLEMENT_PERIOD,v\n" + counting("31-OCT-2021,{},{}", range(1, 51)),
        LONDON, "2021-10-30T23:00", 30,
    ),
    "Elexon short day": (
        "Settlement Date,Settlement Period,v\n" + counting("28/03/2021,{},{}", range(1, 47)),
        LONDON, "2021-03-28T00:00", 30,
    ),
    "Elexon with publication times": (
        "PublishTime,StartTime,SettlementDate,SettlementPeriod,v\n"
        "2021-07-01T00:00:00Z,2021-06-30T23:30:00Z,2021-07-01,2,2\n"
        "2021-06-30T23:30:00Z,2021-06-30T23:00:00Z,2021-07-01,1,1\n",
        {}, "2021-06-30T23:00", 30,
    ),
    "RTE": (
        "Périmètre\tDate\tHeures\tv\n"
        "France\t2021-01-01\t00:00\t1\t\nFrance\t2021-01-01\t00:15\t\t\n"
        "France\t2021-01-01\t00:30\t2\t\nFrance\t2021-01-01\t00:45\tND\t\n"
        "France\t2021-01-01\t01:00\t3\t\nFrance\t2021-01-01\t01:15\t\t\n"
        "France\t2021-01-01\t01:30\t4\t\nFrance\t2021-01-01\t01:45\t\t\n"
        "France\t2021-01-01\t02:00\t5\t\nCes données sont provisoires, depuis 2012.\n",
        {"timezone": "Europe/Paris"}, "2020-12-31T23:00", 30,
    ),
    "Energinet": (
        "HourUTC;HourDK;PriceArea;v\n2021-01-01 01:00;2021-01-01 02:00;DK1;2,000000\n"
        "2021-01-01 00:00;2021-01-01 01:00;DK1;1,000000\n",
        {}, "2021-01-01T00:00", 60,
    ),
    "Nord Pool": (
        "Prices in EUR/MWh;;\nData was last updated 31-12-2021;;\n;Hours;v\n" + counting(
            "31-10-2021;{};{},00", ["01\u00a0-\u00a002", "02 - 03", "02 - 03", "03 - 04"]
        ),
        BERLIN, "2021-10-30T23:00", 60,
    ),
    "CET that shows summer time": (
        "Delivery Start (CET);v\n" + counting("28.03.2021 {}:00;{}", hours(0, 1, 3, 4)),
        {}, "2021-03-27T23:00", 60,
    ),
    "CET that shows none": (
        "Time (CET);v\n" + counting("31.10.2021 {};{}", hours(0, 1, 2, 3, 4)),
        {}, "2021-10-30T23:00", 60,
    ),
    "ENTSO-E with zones in its cells": (
        "MTU (CET/CEST),v\n26/10/2025 01:00:00 - 26/10/2025 02:00:00 (CEST),1\n"
        "26/10/2025 02:00:00 (CEST) - 26/10/2025 02:00:00 (CET),2\n"
        "26/10/2025 02:00:00 (CET) - 26/10/2025 03:00:00,3\n26/10/2025 03:00:00 - 26/10/2025 04:00:00,4\n",
        {}, "2025-10-25T23:00", 60,
    ),
    "SMARD with a start and an end": (
        "Datum;Anfang;Ende;v\n13.01.2021;23:30;23:45;1\n13.01.2021;23:45;00:00;2\n",
        BERLIN, "2021-01-13T22:30", 15,
    ),
    "ranges without spaces": (
        "Date,Time,v\n" + counting("2021-01-01,{},{}", ["05:00-06:00", "06:00-07:00"]),
        UTC, "2021-01-01T05:00", 60,
    ),
    "Open-Meteo": (
        "latitude,longitude,utc_offset_seconds,timezone\n52.5,13.4,7200,Europe/Berlin\n\ntime,v\n"
        + counting("2021-01-01T{},{}", hours(0, 1, 2)) + "\ntime,daily_max\n2021-01-01,9\n",
        {}, "2020-12-31T22:00", 60,
    ),
    "renewables.ninja": (
        '# Solar PV - 52.5, 13.4\n# Units: time in UTC, local_time in Europe/Berlin, v in kW\n'
        '# {"params": {"lat": "52.5", "date_from": "2019-01-01"}}\ntime,local_time,v\n'
        "2019-01-01 00:00,2019-01-01 01:00,1\n2019-01-01 01:00,2019-01-01 02:00,2\n",
        BERLIN, "2019-01-01T00:00", 60,
    ),
    "PVGIS": (
        "Latitude (decimal degrees):\t45.000\nSlope: 30 deg.\n\ntime,v,G(i)\n"
        + counting("20200101:{},{}.0,0.0", ["0010", "0110", "0210"])
        + "\nv: PV system power (W)\nG(i): Irradiance (plane of array, W/m2)\n\nPVGIS (c) 2001-2024\n",
        UTC, "2020-01-01T00:10", 60,
    ),
    "Electricity Maps": (
        "Datetime (UTC),Country,v,Data Estimated\n"
        + counting("2023-01-01 {}:00,Denmark,{},false", hours(0, 1)),
        {}, "2023-01-01T00:00", 60,
    ),
    "NASA POWER": (
        "-BEGIN HEADER-\nDates: 01/01/2021 through 01/01/2021\n-END HEADER-\nYEAR,MO,DY,HR,v\n"
        + counting("2021,1,1,{},{}", range(3)) + "2021,1,1,3,-999.0\n",
        {**UTC, "missing": -999}, "2021-01-01T00:00", 60,
    ),
    "DWD": (
        "STATIONS_ID;MESS_DATUM;  v;eor\n" + counting("  44;20210101{:02};   {}.0;eor", range(3)),
        UTC, "2021-01-01T00:00", 60,
    ),
    "typical year": (
        '7,"A STATION",NC,-5.0\nDate (MM/DD/YYYY),Time (HH:MM),v\n01/31/1988,23:00,1\n'
        "01/31/1988,24:00,2\n02/01/1996,01:00,3\n",
        {"timezone": "UTC-5", "year": 2021}, "2021-02-01T03:00", 60,
    ),
    "RTS-GMLC": (
        "Year,Month,Day,Period,v\n" + counting("2020,1,1,{},{}", range(1, 289)),
        UTC, "2020-01-01T00:00", 5,
    ),
    "Green Button": (
        "Name,A CUSTOMER\nAccount Number,123\n\nTYPE,DATE,START TIME,END TIME,v,COST\n"
        "Electric usage,2021-01-01,00:00,00:59,1,$0.10\nElectric usage,2021-01-01,01:00,01:59,2,$0.20\n",
        CHICAGO, "2021-01-01T06:00", 60,
    ),
    "smart meter": (
        "v, Start, End\n1, 2021-10-31T01:30:00+01:00, 2021-10-31T01:00:00+00:00\n"
        "2, 2021-10-31T01:00:00+00:00, 2021-10-31T01:30:00+00:00\n",
        {}, "2021-10-31T00:30", 30,
    ),
    "midnight under the old date": (
        "Datum;bis;v\n13.01.2021;23:45;1\n13.01.2021;00:00;2\n14.01.2021;00:15;3\n",
        UTC, "2021-01-13T23:30", 15,
    ),
    "units and totals": (
        "sep=;\nv\n\ntime;v\nUTC;kW\n2021-01-01 00:00;1\n;\n2021-01-01 01:00;2\nTotal;3\n",
        {}, "2021-01-01T00:00", 60,
    ),
    "a total under the hours": (
        "Date,Hour,v\n" + counting("2021-01-01,{},{}", range(1, 25)) + "Total,300,300\n",
        UTC, "2021-01-01T00:00", 60,
    ),
    "a title that names the column": (
        "v,,,\nFrom,2021-01-01,To,2021-01-02\nt,v,,\n2021-01-01,1,,\n2021-01-02,2,,\n",
        UTC, "2021-01-01T00:00", 1440,
    ),
    "bus numbers for names": (
        "t,1,2\n2021-01-01,2,1\n2021-01-02,5,2\n", {"column": 2, **UTC}, "2021-01-01T00:00", 1440,
    ),
    "UTC beside a column of local zones": (
        "UTC time,Time zone,v\n2021-01-01 05:00,EST,1\n2021-01-01 06:00,EST,2\n",
        {}, "2021-01-01T05:00", 60,
    ),
    "weekly ranges": (
        "Week,v\n04.01.2021 00:00 - 11.01.2021 00:00,1\n11.01.2021 00:00 - 18.01.2021 00:00,2\n",
        {**UTC, "date_order": "dmy"}, "2021-01-04T00:00", 10080,
    ),
    "ends at the last second": (
        "end,v\n2021-01-01T00:59:59Z,1\n2021-01-01T01:59:59Z,2\n", {}, "2021-01-01T00:00", 60,
    ),
    "a zone beside each time": (
        "Datum;von;Zeitzone von;bis;Zeitzone bis;v\n31.10.2021;02:45;CEST;02:00;CET;1\n"
        "31.10.2021;02:00;CET;02:15;CET;2\n",
        {}, "2021-10-31T00:45", 15,
    ),
    "a remark on two lines": (
        'note,t,v\n"read, by\nmeter",2021-01-01T00:00Z,1\n,2021-01-01T01:00Z,2\n',
        {}, "2021-01-01T00:00", 60,
    ),
    "merged dates": (
        "Date,Hour,v\n2021-01-01,22,1\n,23,2\n2021-01-02,0,3\n,1,4\n", UTC, "2021-01-01T22:00", 60,
    ),
    "joined downloads": (
        "t,v\n2021-01-01T00:00Z,1\n2021-01-01T01:00Z,2\n\ufefft,v\n2021-01-01T01:00Z,2\n"
        "2021-01-01T02:00Z,3\n",
        {}, "2021-01-01T00:00", 60,
    ),
    "newest first in autumn": (
        "t,v\n2021-10-31 03:00,4\n2021-10-31 02:00,3\n2021-10-31 02:00,2\n2021-10-31 01:00,1\n",
        BERLIN, "2021-10-30T23:00", 60,
    ),
    "sorted by local time in autumn": (
        "t,v\n2021-10-31 02:00,1\n2021-10-31 02:00,3\n2021-10-31 02:30,2\n2021-10-31 02:30,4\n",
        BERLIN, "2021-10-31T00:00", 30,
    ),
    "unsorted with a summer flag": (
        "t,is_dst,v\n2021-10-31 02:00,0,3\n2021-10-31 03:00,0,4\n2021-10-31 01:00,1,1\n"
        "2021-10-31 02:00,1,2\n",
        BERLIN, "2021-10-30T23:00", 60,
    ),
    "days that follow on": (
        "t,v\n01/02/2021 22:00,1\n01/02/2021 23:00,2\n02/02/2021 00:00,3\n",
        UTC, "2021-02-01T22:00", 60,
    ),
    "parts with unknown names": (
        "a,b,c,d,v\n2021,1,2,0,1\n2021,1,2,1,2\n",
        {**UTC, "time_column": ["a", "b", "c", "d"]}, "2021-01-02T00:00", 60,
    ),
    "PVWatts": (
        '"PVWatts: Hourly PV Performance Data"\n"DC System Size (kW)","4"\n\n"Month","Day","Hour","v"\n'
        '"2","28","23","1"\n"3","1","0","2"\n',
        {"timezone": "UTC-6", "year": 2019}, "2019-03-01T05:00", 60,
    ),
    "named parts with no year, and totals": (
        "Month,Day,Hour,v\nJan,1,0,1\nJan,1,1,2\nTotals, , ,3\n",
        {**UTC, "year": 2019, "time_column": ["Month", "Day", "Hour"]}, "2019-01-01T00:00", 60,
    ),
    "Japanese parts with no year": (
        "月,日,時,v\n" + counting("4,1,{},{}", range(1, 25)), {**UTC, "year": 2019}, "2019-04-01T00:00", 60,
    ),
    "EnergyPlus output": (
        "Date/Time,v\n 01/31  23:00:00,1\n 01/31  24:00:00,2\n 02/01  01:00:00,3\n",
        {**UTC, "year": 2019}, "2019-01-31T22:00", 60,
    ),
    "SAM": (
        'Time stamp,v\n"Jan 1, 12:00 am",1\n"Jan 1, 01:00 am",2\n', {**UTC, "year": 2019}, "2019-01-01T00:00", 60,
    ),
    "month, day and a year under another name": (
        "Month,Day,x,v\n1,13,2021,1\n1,14,2021,2\n",
        {**UTC, "year": 2019, "time_column": ["Month", "Day", "x"]}, "2019-01-13T00:00", 1440,
    ),
    "JEPX": (
        "受渡日,時刻コード,v\n" + counting("2024/04/13,{},{}", range(1, 49)),
        {"timezone": "Asia/Tokyo"}, "2024-04-12T15:00", 30,
    ),
    "periods with a prefix, beside their hours": (
        "Date,Hour,Block,v\n" + counting("2024-04-13,{0[0]},B{0[1]},{1}", [(n // 4, n + 1) for n in range(96)]),
        UTC, "2024-04-13T00:00", 15,
    ),
    "an hour and its quarter under unknown names": (
        "Date,a,b,v\n" + counting("2024-04-13,{0[0]},{0[1]},{1}", [(n // 4, n % 4 + 1) for n in range(8)]),
        {**UTC, "time_column": ["Date", "a", "b"]}, "2024-04-13T00:00", 15,
    ),
    "numbered half hours across": (
        "date," + ",".join(map(str, range(1, 49))) + "\n2021-01-01," + ",".join(map(str, range(1, 49))),
        {"column": "hours", **UTC}, "2021-01-01T00:00", 30,
    ),
    "Hokkaido": (
        "月日,時刻,v\n2016/4/13,22時,1\n,23時,2\n2016/4/14,0時,3\n,1時,4\n",
        {"timezone": "Asia/Tokyo"}, "2016-04-13T13:00", 60,
    ),
    "Korean hours from 1": (
        "a,b,v\n2016-04-13,1시,1\n" + "".join(f",{n}시,{n}\n" for n in range(2, 25)), UTC, "2016-04-13T00:00", 60,
    ),
    "Chinese hours and minutes": (
        "t,v\n2016年4月13日 9时30分,1\n2016年4月13日 10时0分,2\n", UTC, "2016-04-13T09:30", 30,
    ),
    "merged parts of a date": (
        "Year,Month,Day,Hour,v\n2021,1,31,22,1\n,,,23,2\n,2,1,0,3\n,,,1,4\n", UTC, "2021-01-31T22:00", 60,
    ),
    "a date once a day, in another series' row": (
        "Date,Hour,n,v\n2021-01-01,23,a,9\n,23,b,1\n2021-01-02,0,a,9\n,0,b,2\n,1,a,9\n,1,b,3\n",
        {**UTC, "where": {"n": "b"}}, "2021-01-01T23:00", 60,
    ),
    "dates as headings among the times": (
        "Time,v\n2021-01-01,\n22:00,1\n23:00,2\n2021-01-02,\n00:00,3\n01:00,4\n02:00,5\n", UTC, "2021-01-01T22:00", 60,
    ),
    "no header": (
        "2021-01-01T00:00Z,1\n2021-01-01T01:00Z,2\n", {"column": "#2"}, "2021-01-01T00:00", 60,
    ),
    "aligned with spaces": (
        "date        hhmm    v\n2021-01-01  0       1\n2021-01-01  30      2\n2021-01-01  100     3\n",
        UTC, "2021-01-01T00:00", 30,
    ),
}  # fmt: skip


@pytest.mark.parametrize("form", FORMS)
def test_form(tmp_path, form):
    text, options, first, minutes = FORMS[form]
    path = tmp_path / "series.csv"
    path.write_text(text, encoding="utf-8")
    series = read_series(path, **{"column": "v", **options})
    steps = np.arange(len(series.values))
    assert len(steps) > 1
    assert series.values.tolist() == (steps + 1).tolist()
    assert (series.starts == np.datetime64(first) + steps * np.timedelta64(minutes, "m")).all()
    assert set(series.lengths_s) == {60 * minutes}
    assert not [note for note in series.notes if "skipped" in note and "total" not in form]


@given(
    name=st.sampled_from(["x", "Time code", "Slot", "Hour", "Período", "コマ"]),
    minutes=st.sampled_from([5, 15, 30]),
    day=st.sampled_from(["2021-03-27", "2021-03-28", "2021-10-30", "2021-10-31"]),
    days=st.integers(1, 3),
    first=st.integers(0, 1),
)
def test_numbered_periods_under_any_name(tmp_path_factory, name, minutes, day, days, first):
    edges = pd.date_range(day, periods=days + 1, tz="Europe/London")
    times = pd.date_range(edges[0], edges[-1], freq=f"{minutes}min", inclusive="left")
    frame = pd.DataFrame({"Date": times.date, "v": range(len(times))})
    frame[name] = frame.groupby("Date").cumcount() + first
    path = tmp_path_factory.getbasetemp() / "periods.csv"
    frame.to_csv(path, index=False)
    series = read_series(path, "v", time_column=["Date", name], **LONDON)
    assert (series.starts == times.values).all()
    assert series.values.tolist() == list(range(len(times)))


def test_daily_means_of_numbered_rows_stay_daily(tmp_path):
    rows = (f"2021-01-0{day},{n},{day * n}" for day in (1, 2) for n in range(1, 49))
    (tmp_path / "slots.csv").write_text("\n".join(["Date,Slot,v", *rows]))
    series = read_series(tmp_path / "slots.csv", "v", duplicates="mean", **UTC)
    assert series.values.tolist() == [24.5, 49]


@pytest.mark.parametrize(
    "spelling",
    [
        *("2021-03-14 {}:00", "2021-03-14T{}:00:00.000", "2021/3/14 {}:00", "2021.03.14. {}:00"),
        *("14.03.2021 {}:00", "14.3.21 {}.00", "14/03/2021 {}h00", "3/14/21 {}:00", "14-03-2021, {}:00"),
        *("14-Mar-21 {}:00", "14MAR2021:{}:00:00", "Mar 14, 2021 {}:00", "March 14th 2021 at {}:00"),
        *("Sun, 14 Mar 2021 {}:00:00 GMT", "Sun Mar 14 {}:00:00 2021", "14. März 2021 {}:00 Uhr"),
        *("14 de marzo de 2021 {}:00", "2021年3月14日 {}:00", "20210314{}", "20210314T{}0000Z"),
        *("20210314{}00", "2021-03-14T{}", "{}:00 14/03/2021", "3/14/2021 {1}:00:00 PM"),
        *("2021-03-14 {1} p.m.", "2021-03-14 {}:00:00+00", "2021-03-14 {}:00 UTC", "2021-03-14_{}:00"),
        *("Sun Mar 14 2021 {}:00:00 GMT+0000 (Coordinated Universal Time)", "2021-Mar-14 {}:00"),
        "2021-03-14T{}:00Z[Europe/London]",
    ],
)  # fmt: skip
def test_spellings_of_one_and_two_in_the_afternoon(tmp_path, spelling):
    path = tmp_path / "series.csv"
    rows = (f"{spelling.format(12 + n, n)};{n}" for n in (1, 2))
    path.write_text("\n".join(["time;v", *rows]), encoding="utf-8")
    starts = read_series(path, "v", **UTC).starts
    assert starts.astype(str).tolist() == ["2021-03-14T13:00:00", "2021-03-14T14:00:00"]


@pytest.mark.parametrize(
    "cells",
    [
        ("1615726800", "1615730400"),
        ("1615726800000", "1615730400000"),
        ("1.6157268e+18", "1.6157304e+18"),
        ("44269.5417", "44269.5833"),
        ("2021-03-14 18:30+05:30", "2021-03-14 19:30+05:30"),
        ("2021-03-14T07:00-06:00", "2021-03-14T09:00-05:00"),
    ],
)
def test_serial_times_and_offsets(tmp_path, cells):
    path = tmp_path / "series.csv"
    path.write_text("timestamp,v\n" + counting("{},{}", cells))
    starts = read_series(path, "v", **UTC).starts
    assert starts.astype(str).tolist() == ["2021-03-14T13:00:00", "2021-03-14T14:00:00"]
