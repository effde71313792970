"""Small accelerograms of our own making, written in each provider's layout."""

import io
import tarfile

import numpy as np

G = 980.665


def shaking(seed=0, seconds=12.0, dt=0.01, onset=2.0, peak=100.0):
    """Noise of 0.05% of the peak, then a burst that dies away. In cm/s^2."""
    time = np.arange(round(seconds / dt)) * dt
    age = np.maximum(time - onset, 0)
    envelope = (time >= onset) * (0.2 + 2 * age) * np.exp(-age) + 5e-4
    trace = np.convolve(np.random.default_rng(seed).standard_normal(len(time)), [1, 2, 1], "same") * envelope
    trace -= trace.mean()
    return trace * peak / np.abs(trace).max()


def fields(values, form, per_line):
    words = [format(value, form) for value in values]
    return "".join("".join(words[at : at + per_line]) + "\n" for at in range(0, len(words), per_line))


def knet(trace, direction="N-S", station="TST001", rate=100):
    counts = np.round(trace * 6182761 / 3920).astype(int) - 12000
    header = {
        "Origin Time": "2020/03/04 19:51:00",
        "Lat.": "36.000",
        "Long.": "140.000",
        "Depth. (km)": "10",
        "Mag.": "6.2",
        "Station Code": station,
        "Station Lat.": "36.2000",
        "Station Long.": "140.0000",
        "Station Height(m)": "39",
        "Record Time": "2020/03/04 19:51:23",
        "Sampling Freq(Hz)": f"{rate}Hz",
        "Duration Time(s)": len(trace) // rate,
        "Dir.": direction,
        "Scale Factor": "3920(gal)/6182761",
        "Max. Acc. (gal)": f"{np.abs(trace).max():.3f}",
        "Last Correction": "2020/03/04 19:51:08",
        "Memo.": "",
    }
    return "".join(f"{name:<18}{value}\n" for name, value in header.items()) + fields(counts, "9d", 8)


def at2(trace, component="90", count="NPTS= {n:6d}, DT=   .0100 SEC,", form="15.7E"):
    return (
        f"PEER NGA STRONG MOTION DATABASE RECORD\nTest-01, 3/4/2020, Test Site, {component}\n"
        f"ACCELERATION TIME SERIES IN UNITS OF G\n{count.format(n=len(trace))}\n" + fields(trace / G, form, 5)
    )


def search_results(*numbers):
    rows = "".join(
        f'{n}, 2.5, "Test-01", "Site {n}", 6.19, 17.64, 408.93, RSN{n}_T000.AT2, RSN{n}_T090.AT2 ,  -----  \n'
        for n in numbers
    )
    return (
        "\n Time Series Search Report\nMagnitude Min:, 6.0\n\n -- Summary of Metadata of Selected Records --\n"
        "Record Sequence Number, Scale Factor, Earthquake Name, Station Name, Magnitude, Rrup (km), Vs30 (m/sec), "
        f"Horizontal-1 Acc. Filename, Horizontal-2 Acc. Filename, Vertical Acc. Filename\n{rows}\n"
        f" -- Scaled Spectra --\n{'0.1, ' * 30}\n"
    )


def esm(trace, stream="HNE", **changes):
    header = {
        "EVENT_NAME": "TEST",
        "EVENT_ID": "T-2020",
        "EVENT_DATE_YYYYMMDD": "20200304",
        "EVENT_TIME_HHMMSS": "105104",
        "EVENT_LATITUDE_DEGREE": "36.0",
        "EVENT_LONGITUDE_DEGREE": "140.0",
        "EVENT_DEPTH_KM": "10",
        "MAGNITUDE_W": "6.1",
        "MAGNITUDE_L": "5.8",
        "NETWORK": "XX",
        "STATION_CODE": "0905",
        "STATION_LATITUDE_DEGREE": "36.2",
        "STATION_LONGITUDE_DEGREE": "140.0",
        "SENSOR_DEPTH_M": "",
        "VS30_M/S": "369",
        "DATE_TIME_FIRST_SAMPLE_YYYYMMDD_HHMMSS": "20200304_105106.000",
        "SAMPLING_INTERVAL_S": "0.010000",
        "NDATA": len(trace),
        "STREAM": stream,
        "UNITS": "cm/s^2",
        "PGA_CM/S^2": f"{np.abs(trace).max():.6f}",
        "DATA_TYPE": "ACCELERATION",
        "USER5": "",
    }
    return "".join(f"{name}: {value}\n" for name, value in (header | changes).items()) + fields(trace, ".6f", 1)


def geonet(*traces):
    return "".join(
        "Corrected accelerogram 20200304_105104_TEST GNS Science\nSite TEST      42 30 00S  173 03 00E\n"
        "2020 March 4         10:51:04 UT\n"
        "Epicentre  42 45 00S 173 03 00E  Bearing S00W  Dist   28km  Depth   15km Mw 6.10\n"
        f"Number of points  {len(trace)}    Duration 12.00 sec\nInstrument corrected data at 0.010 sec intervals\n"
        f"Component {name}  Axis\nAcceleration:  peak {10 * np.abs(trace).max():8.1f} mm/s/s at  4.88 sec\n"
        "Velocity:      peak 1.0 mm/s\nDisplacement:  peak  1.0 mm\n"
        + fields(np.arange(100), "8d", 10)
        + fields(10 * trace, "8.1f", 10)
        + fields(trace, "8.1f", 10)
        for name, trace in zip(("N28W", "S62W", "Up"), traces, strict=False)
    )


def csmip(*traces):
    return "".join(
        f"Corrected accelerogram   99999-T0001-20064.01       Chan  {number}:  {name}\n"
        "99999-T0001-20064.01                 Start time:  3/04/20, 10:51:06.0 UTC (GPS)\n"
        "Station No. 99999   37.973N, 122.038W    Etna    s/n 1  (3 Chns of  3 at Sta)\n"
        f"Chan  {number}:  {name}\nPeak acceleration = {np.abs(trace).max():9.3f}    cm/sec/sec\n"
        f"  {len(trace)} points of accel data equally spaced at  .010 sec, in cm/sec2. (8f10.5)\n"
        + fields(trace, "10.5f", 8)
        + f"/&  ----------  End of data for channel  {number}  ----------\n"
        for number, name, trace in zip((1, 2, 3), ("360 Deg", "90 Deg", "Up"), traces, strict=False)
    )


def columns(trace, header="time (s),acceleration (cm/s2)\n", dt=0.01):
    return header + "".join(f"{index * dt:.3f},{value:.5f}\n" for index, value in enumerate(trace))


def seed(samples, form="MSEED", channel="HNE", gap=False, **header):
    import obspy

    start = obspy.UTCDateTime(2020, 3, 4, 10, 51, 6)
    trace = obspy.Trace(samples, {"network": "XX", "station": "TST", "channel": channel, "delta": 0.01, **header})
    trace.stats.starttime = header.get("starttime", start)
    stream = obspy.Stream([trace.slice(None, start + 4), trace.slice(start + 5)] if gap else [trace])
    stream.write(content := io.BytesIO(), form, **({"reclen": 512} if form == "MSEED" else {}))
    return content.getvalue()


def stationxml(unit="M/S**2", depth=0):
    """200,000 counts to a unit since 2015, and half that before."""
    epochs = (('startDate="2010-01-01" endDate="2015-01-01"', 1e5), ('startDate="2015-01-01"', 2e5))
    position = "<Latitude>36.2</Latitude><Longitude>140</Longitude><Elevation>0</Elevation>"
    channels = "".join(
        f'<Channel code="{code}" locationCode="" {dates}>{position}<Depth>{depth}</Depth><Azimuth>{azimuth}</Azimuth>'
        f"<Dip>0</Dip><Response><InstrumentSensitivity><Value>{gain}</Value><Frequency>1</Frequency><InputUnits>"
        f"<Name>{unit}</Name></InputUnits><OutputUnits><Name>COUNTS</Name></OutputUnits></InstrumentSensitivity>"
        "</Response></Channel>"
        for code, azimuth in (("HNE", 90), ("HNN", 0))
        for dates, gain in epochs
    )
    return (
        '<FDSNStationXML xmlns="http://www.fdsn.org/xml/station/1" schemaVersion="1.1"><Source>test</Source>'
        f'<Created>2020-01-01T00:00:00</Created><Network code="XX"><Station code="TST">{position}'
        f"<Site><Name>Test</Name></Site>{channels}</Station></Network></FDSNStationXML>"
    )


def npy(array):
    np.save(content := io.BytesIO(), array)
    return content.getvalue()


def tar(files, mode="w:gz"):
    with tarfile.open(fileobj=(content := io.BytesIO()), mode=mode) as archive:
        for name, body in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(body := as_bytes(body))
            archive.addfile(member, io.BytesIO(body))
    return content.getvalue()


def as_bytes(content):
    return content.encode() if isinstance(content, str) else content


def write(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(as_bytes(content))
    return folder


def peer_download(*numbers):
    files = {f"RSN{n}_T{angle:03d}.AT2": at2(shaking(100 * n + angle), angle) for n in numbers for angle in (0, 90)}
    return files | {"_SearchResults.csv": search_results(*numbers)}
