#!/usr/bin/python3
"""Writes cities.csv and distances.csv from the public-domain coordinates in tzdata's zone1970.tab.

Squared distances between points on a sphere form a matrix of rank 4: |p - q|^2 = 2 R^2 - 2 p.q.
distances.csv holds a random 8% of its cells; cities.csv holds the points, against which a result is checked.
"""

import csv
import math
import random
import re
from collections.abc import Iterable
from pathlib import Path

HERE = Path(__file__).resolve().parent
ZONES = Path("/usr/share/zoneinfo/zone1970.tab")
EARTH_RADIUS_KM = 6371.0
SHARE = 0.08
SEED = 1970

Place = tuple[float, float]  # latitude and longitude in degrees


def degrees(text: str, whole_digits: int) -> float:
    """Reads an ISO 6709 angle, such as +4852 or -0740023."""
    whole, rest = text[1 : 1 + whole_digits], text[1 + whole_digits :]
    size = int(whole) + int(rest[:2]) / 60 + int(rest[2:] or 0) / 3600
    return round(-size if text[0] == "-" else size, 4)


def read_zones() -> dict[str, Place]:
    cities = {}
    for line in ZONES.read_text(encoding="utf-8").splitlines():
        if not line.startswith("#"):
            _, coordinates, zone, *_ = line.split("\t")
            latitude, longitude = re.findall(r"[+-]\d+", coordinates)
            cities[zone.rsplit("/")[-1].replace("_", " ")] = degrees(latitude, 2), degrees(longitude, 3)
    return cities


def position(place: Place) -> list[float]:
    latitude, longitude = map(math.radians, place)
    ring = EARTH_RADIUS_KM * math.cos(latitude)
    return [ring * math.cos(longitude), ring * math.sin(longitude), EARTH_RADIUS_KM * math.sin(latitude)]


def squared_distance(a: Place, b: Place) -> float:
    """In square kilometres, straight through the Earth."""
    return math.dist(position(a), position(b)) ** 2


def write_csv(name: str, header: list[str], rows: Iterable[Iterable[object]]) -> None:
    with (HERE / name).open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([header, *rows])


def main() -> None:
    cities = dict(sorted(read_zones().items()))
    pairs = [(a, b) for a in cities for b in cities if a != b]
    known = sorted(random.Random(SEED).sample(pairs, round(SHARE * len(pairs))))
    write_csv("cities.csv", ["city", "latitude", "longitude"], ((name, *at) for name, at in cities.items()))
    write_csv(
        "distances.csv",
        ["from", "to", "squared_km"],
        ((a, b, squared_distance(cities[a], cities[b])) for a, b in known),
    )


if __name__ == "__main__":
    main()
