"""More providers' layouts, each written from a north, an east and an up trace in cm/s^2 at 100 Hz.

All are of one invented earthquake, 10 km under 36 N 140 E at 2020-03-04 10:51:04 UTC, recorded at 36.2 N.
"""

import numpy as np

from .synthetic import G, fields


def peak(trace):
    return trace[np.abs(trace).argmax()]


def numbers(count, null, places):
    return [places.get(place, null) for place in range(1, count + 1)]


def jma(*traces):
    return (
        "SITE CODE= A01試験町 ,36.0000,140.0000, 10,6.1,43894.8271296, 3.93, 6.67\n LAT.=   36.2000\n LON.=  140.0000\n"
        " SAMPLING RATE= 100Hz\n UNIT  = gal(cm/s/s)\nINITIAL TIME = 2020 03 04 19 51 06\n NS,EW,UD\n"
    ) + "".join("{:.3f},{:.3f},{:.3f}\n".format(*row) for row in zip(*traces, strict=True))


def cwa(north, east, up):
    columns = {"U": up, "N": north, "E": east}
    return (
        "#Earthquake Information\n#Origin Time(GMT+08): 2020/03/04-18:51:04\n#EpicenterLongitude(E): 140.00\n"
        "#EpicenterLatitude(N): 36.00\n#Depth(km): 10.0\n#Magnitude(Ml): 6.0\n\n#StationCode: TST\n"
        "#StationLongitude(E): 140.000\n#StationLatitude(N): 36.200\n#StartTime(GMT+08): 2020/03/04-18:51:06.000\n"
        f"#RecordLength(sec): {len(up) // 100}\n#SampleRate(Hz): 100\n#AmplitudeUnit:  gal. DCoffset(corr)\n"
        + "".join(f"#AmplitudeMAX. {name}: {x.max():8.3f}~ {x.min():8.3f}\n" for name, x in columns.items())
        + "#DataSequence: Time U(+); N(+); E(+)\n#Data: 4F10.3\n"
        + fields(np.column_stack([np.arange(len(up)) / 100, *columns.values()]).ravel(), "10.3f", 4)
    )


def afad(*traces):
    return (
        "STRONG GROUND MOTION RECORDS OF TURKIYE\nEARTHQUAKE DATE         : 2020/03/04 10:51:04 (GMT)\n"
        "EPICENTER COORDINATES   : 36.00000N-140.00000E\nEARTHQUAKE DEPTH (km)   : 10.00\n"
        "EARTHQUAKE MAGNITUDE    : 6.1 Mw\nSTATION ID              : 0905\n"
        "STATION COORDINATES     : 36.20000N-140.00000E\nRECORD TIME             : 04/03/2020 10:51:06.000000 (GMT)\n"
        f"NUMBER OF DATA          : {len(traces[0])}\nSAMPLING INTERVAL (sec) : 0.01\n"
        "RAW PGA VALUES (gal)    : (N-S) {:.4f} (E-W) {:.4f} (U-D) {:.4f}\n".format(*np.abs(traces).max(axis=1))
        + "       N-S          E-W          U-D\n"
        + fields(np.transpose(traces).ravel(), "13.6f", 3)
    )


def itaca(north, *_):
    return (
        "Event Date & Time             : 2020-03-04 10:51:04\nStation Code / Name           : 3779 / Test, Italy\n"
        "Orientation                   : NS\nFilter Cut-off Frequency (Hz) : 0.080 - 25.000\n"
        f"Time Increment (s)            : 0.01\nNumber of Data                : {len(north)}\n"
        f"PGA (m/s/s)                   : {abs(peak(north)) / 100:.7E}\nAccelaration time series in m/s/s\n"
    ) + fields(north / 100, "14.7E", 5)


def unam(north, east, up):
    rule = "---------+" * 8
    return (
        "ARCHIVO ESTANDAR DE ACELERACION:\nCLAVE DE LA ESTACION                   : TST5\n"
        "COORDENADAS DE LA ESTACION             : 36.20000 LAT. N\n      : 140.000000 LONG. E\n"
        "ORIENTACION C1-C6 (rumbo;orientacion)  : /V/N90E/N00E\nORIENTACION C7-C12 (rumbo;orientacion) :\n"
        "INTERVALO DE MUESTREO, C1-C6 (s)       : /0.01/0.01/0.01\nFECHA DEL SISMO [GMT]      : 2020/03/04\n"
        "HORA EPICENTRO (GMT)                   : 10:51:04.2\nMAGNITUD(ES)         : /Mb=5.2/Mw=6.1\n"
        "COORDENADAS DEL EPICENTRO              : 36.00 LAT. N\n      : 140.00 LONG. E\nPROFUNDIDAD FOCAL (Km)   : 10\n"
        f"NUM. TOTAL DE MUESTRAS, C1-C6          : {f'/{len(up)}' * 3}\n"
        f"ACEL. MAX.(Gal), C1-C6                 : /{peak(up):.2f}/{peak(east):.2f}/{peak(north):.2f}\n"
        "ACEL. MAX., C1-C6, EN LA MUESTRA       : /1/2/3\nUNIDADES DE LOS DATOS                  : Gal (cm/s/s)\n"
        f"DATOS DE ACELERACION:\n{rule}\n   CANAL-1   CANAL-2   CANAL-3\n         V      N90E      N00E\n{rule}\n"
    ) + fields(np.column_stack([up, east, north]).ravel(), "10.3f", 3)


def bhrc(north, east, up):
    return "".join(
        f"* VOL1DS FILE:  9999/01\nOrigin Time : 2020/03/04   10:51:04\n\nCOMP {name}\n"
        "Test Town     Station   36.200 N 140.000 E   Altitude 20m   Azimuth L 0    T 90\n"
        "Epicenter 36.000 N 140.000 E   FD 10 Km mb      Ms      Mw6.1   M        ML   (BHRC   )\n"
        f"NO. OF POINTS = {len(trace):6d}      DURATION = {len(trace) / 100:7.3f}\nUNITS ARE SECONDS AND G/10\n\n"
        + fields([0] * 14 * 14, "5d", 14)
        + fields(10 * trace / G, "13.5E", 10)
        + "/&\n"
        for name, trace in (("L1", north), ("V2", up), ("T3", east))
    )


def smc(north, *_):
    reals = {2: 100, 3: 36, 4: 140, 5: 10, 6: 6.1, 11: 36.2, 12: 140, 30: north.max(), 32: north.min()}
    return (
        "2 CORRECTED ACCELEROGRAM\n*\nTST0A\n     2020  03  04    1051 Test\nMoment Mag=      6.1\n"
        "station = Test Town                     component=    360\n*\n*\n*\n*\n*\n"
        + fields(numbers(48, -32768, {2: 2020, 13: 90, 14: 360, 16: 1, 17: len(north), 30: 1675}), "10d", 8)
        + fields(numbers(50, 1.7e38, reals), "15.7E", 5)
        + "| a comment\n"
        + fields(north, "10.4f", 8)
    )


def cosmos(*traces, stage=2, station_type=1):
    start = {40: 2020, 42: 3, 43: 4, 44: 10, 45: 51}
    return "".join(
        "Corrected acceleration    (Format v01.20 with 13 text lines)\nOrigin: 03/04/2020, 10:51:04.1 UTC\n"
        f"Statn No: 05- 99999 Code:CE-99999  CGS  Test Town\nSta Chan  1: {name} (Rcrdr Chan  1)\n"
        "Record filtered below 0.08  Hz (periods over  12.5 secs), and above 40.0 Hz\n"
        " 100 Integer-header values follow on  10 lines, Format= (10I8)\n"
        + fields(numbers(100, -999, {1: stage, 2: 1, 19: station_type, 54: azimuth} | start), "8d", 10)
        + " 100 Real-header values follow on  17 lines, Format= (6F13.6)\n"
        + fields(
            numbers(100, -999, {1: 36.2, 2: 140, 10: 36, 11: 140, 12: 10, 13: 6.1, 62: 10, 64: peak(x)}), "13.6f", 6
        )
        + f"   0 Comment line(s) follow\n {len(x)} acceleration pts, approx 12 s, units=cm/sec2(04),Format=(8F10.5)\n"
        + fields(x, "10.5f", 8)
        + "End-of-data for Chan  1 acceleration\n"
        for name, azimuth, x in zip(
            ("360 deg", "90 deg", "Down"), (360, 90, 401), traces * np.c_[[1, 1, -1]], strict=True
        )
    )


def csmip_v1(*traces, with_times=False):
    def samples(trace):
        if with_times:
            return fields(np.column_stack([np.arange(len(trace)) / 100, 10 * trace / G]).ravel(), "7.3f", 10)
        return f" {len(trace)} Accelerogram points at 100 pts/sec in units of g .  Format: (8f9.6)\n" + fields(
            trace / G, "9.6f", 8
        )

    return "".join(
        "Uncorrected Accelerogram Data\nTest\n(ORIGIN: 03/04/2020 10:51:04 GMT)\n"
        "99999-T0001-20064.01                 Start time:  3/04/20, 10:51:06.0 UTC (GPS)\n"
        f"Station No. 99999   36.200N, 140.000E  Etna s/n 1 (3 Chns of  3 at Sta)\nTest Town\nChan  1: {name}\n\n\n\n"
        f"No. of Points =  {len(trace)}\nUnits of uncor data are sec and {'g/10' if with_times else 'g'} .  "
        f"Max  = {peak(trace) / G:.3f} g , at  3.590 sec.\n\n"
        + fields([0] * 14 * 16, "5d", 16)
        + samples(trace)
        + "/&  ----------  End of Data for Channel  1  ----------\n"
        for name, trace in zip(("360 Deg", "90 Deg", "Up"), traces, strict=True)
    )


def renadic(*traces):
    return csmip_v1(*traces, with_times=True)


def geonet_v1a(*traces):
    return "".join(
        "Uncorrected accelerogram 20200304_105104_TEST GNS Science\nSite TEST      36 12 00N  140 00 00E\n"
        "2020 March 04  10:51:04 UT\nEpicentre  36 00 00N 140 00 00E  Bearing S00W  Dist 22km  Depth 10km M  6.10\n"
        f"Number of points  {len(trace)}\nRaw readings in units of 0.50 mm/s/s  at intervals of 0.010 s\n"
        f"Component {name}\nAcceleration:  Peak {10 * peak(trace):8.1f} mm/s/s at  4.06 s\n"
        "Velocity record unevaluated\nDisplacement record unevaluated\n"
        + fields(np.arange(100), "8d", 10)
        + fields(20 * trace, "8.1f", 10)
        for name, trace in zip(("N", "E", "Up"), traces, strict=True)
    )


# Each with its name in `FORMATS`.
LAYOUTS = {
    jma: "JMA",
    cwa: "CWA",
    afad: "older AFAD",
    itaca: "older ITACA",
    unam: "UNAM",
    bhrc: "BHRC",
    smc: "SMC",
    cosmos: "COSMOS",
    csmip_v1: "CSMIP",
    renadic: "CSMIP",
    geonet_v1a: "GeoNet",
}
