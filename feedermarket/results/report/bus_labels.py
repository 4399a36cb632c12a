"""Which buses of a map get their names printed, and on which side."""

import math
from collections import Counter
from collections.abc import Container, Mapping
from typing import Any

import numpy as np

from feedermarket.results.report.layout import Drawing, Point
from feedermarket.results.report.style import INK, shortened

_MOST_ALL_LABELLED, _MOST_TRIED = 60, 600
_LONGEST_NAME = 14
_LETTER_PX, _LINE_PX, _MARKER_RADIUS_PX, _ROOM_ON_LARGE_MAPS_PX = 6, 13, 7, 30
_SIDES = (
    ((0, 1), {"yanchor": "bottom"}),
    ((0, -1), {"yanchor": "top"}),
    ((1, 0), {"xanchor": "left"}),
    ((-1, 0), {"xanchor": "right"}),
)


def bus_labels(
    drawing: Drawing, names: Mapping[int, object], important: Container[int], pixels_per_unit: Point
) -> list[dict[str, Any]]:
    """Annotations that keep clear of the buses and of each other, with the first bus as the origin.

    Where there is no room for all, sources come first, then the `important` buses, and then the ends of lines. The
    page hides the later ones that still collide at its own width.
    """
    buses = list(drawing.buses)
    places = np.array(list(drawing.buses.values()), float)
    places -= places[0]
    markers_px = places * pixels_per_unit
    room_px = 0 if len(buses) <= _MOST_ALL_LABELLED else _ROOM_ON_LARGE_MAPS_PX
    centres, halves, labels = np.empty((0, 2)), np.empty((0, 2)), []
    for index in _in_order(drawing, important):
        name, is_source = str(names.get(buses[index], buses[index])), buses[index] in drawing.sources
        half = np.array([_LETTER_PX * min(len(name), _LONGEST_NAME), _LINE_PX]) / 2
        gap_px = _MARKER_RADIUS_PX + 4 * is_source
        for direction, anchor in _SIDES:
            centre = markers_px[index] + (half + gap_px) * direction
            covers_bus = (np.abs(markers_px - centre) < half + _MARKER_RADIUS_PX - 2).all(axis=1).any()
            if not covers_bus and not (np.abs(centres - centre) < halves + half + room_px).all(axis=1).any():
                centres, halves = np.vstack([centres, centre]), np.vstack([halves, half])
                labels.append(
                    {"name": "bus", "text": shortened(name, _LONGEST_NAME), "showarrow": False, "borderpad": 0}
                    | {"x": float(places[index, 0]), "y": float(places[index, 1]), "font": {"size": 11, "color": INK}}
                    | {"xshift": gap_px * direction[0], "yshift": gap_px * direction[1]}
                    | {"xanchor": "center", "yanchor": "middle", **anchor}
                )
                break
    return labels


def _in_order(drawing: Drawing, important: Container[int]) -> list[int]:
    """Positions in `drawing.buses`. Of a very large network, a sample spread through it."""
    visits = Counter(corner for corners in drawing.branches.values() for corner in (corners[0], corners[-1]))
    ranks = [(bus not in drawing.sources, bus not in important, visits[at] > 1) for bus, at in drawing.buses.items()]
    order, sources = sorted(range(len(ranks)), key=ranks.__getitem__), len(set(drawing.sources))
    return order[:sources] + order[sources :: math.ceil(len(order) / _MOST_TRIED)]
