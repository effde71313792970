"""Where the Japanese variants of the GMMs apply by default."""

from itertools import pairwise

# Longitude and latitude of a closed outline at sea. It marks a region of attenuation, and is no border.
_OUTLINE = (
    (122.6, 23.8),  # between Yonaguni and Taiwan
    (122.6, 25.0),
    (127.8, 31.5),
    (128.2, 33.3),  # between the Goto Islands and Jeju
    (129.0, 34.4),
    (129.3, 34.85),  # between Tsushima and Busan
    (132.5, 36.8),
    (137.5, 40.0),
    (140.3, 45.7),
    (142.5, 45.7),  # between Hokkaido and Sakhalin
    (145.5, 44.6),
    (146.5, 43.2),
    (144.0, 38.0),
    (143.0, 23.8),  # south of the Ogasawara Islands
    (122.6, 23.8),
)


def in_japan(lon: float, lat: float) -> bool:
    """A point is inside if a line due east from it crosses the outline an odd number of times."""
    crossings = 0
    for (lon_1, lat_1), (lon_2, lat_2) in pairwise(_OUTLINE):
        if (lat_1 > lat) != (lat_2 > lat):
            lon_of_edge = lon_1 + (lon_2 - lon_1) * (lat - lat_1) / (lat_2 - lat_1)
            crossings += lon % 360 < lon_of_edge
    return crossings % 2 == 1
