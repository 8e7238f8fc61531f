"""The few hundred cones that the solver sees, out of all the conditions."""

import math
from dataclasses import dataclass, replace

import numpy as np

from lpvctrl._checks import Index, Real
from lpvctrl.synthesis.conditions import Demand, Family, Kind, Rows, Values

_GOLDEN = 0.618034
_ALL = slice(None)

#: The share of its scale that a guard must have to spare.
RESERVE = 0.02
#: The share below which a guard counts as failed: D then all but vanishes, leaving a pole on the boundary.
CLEARANCE = 1e-4


@dataclass(frozen=True, eq=False)
class Spot:
    """A condition that binds."""

    label: str
    kind: Kind
    omega: float
    point: Real


@dataclass(eq=False)
class Track:
    """One demand, its `sites` in the working set, and its values everywhere at the last iterate."""

    family: Family
    demand: Demand
    sites: Index
    room: Real
    load: Real
    scale: Real

    @property
    def is_objective(self) -> bool:
        """Whether γ divides its load."""
        return self.demand.kind is Kind.OBJECTIVE

    def level(self, sites: Index | slice = _ALL) -> float:
        """The largest ratio of load to room; infinite where there is no room."""
        room = self.room[sites]
        return float((self.load[sites] / room).max(initial=0.0)) if np.all(room > 0) else math.inf

    def spots(self, sites: Index) -> list[Spot]:
        """Where these flat indices lie."""
        rows, columns = np.divmod(sites, len(self.family.omega))
        return [
            Spot(self.demand.label, self.demand.kind, float(self.family.omega[k]), self.family.points[i])
            for i, k in zip(rows, columns, strict=True)
        ]


@dataclass(frozen=True)
class Terms:
    """How one program imposes the demands.

    Attributes
    ----------
    gamma
        Infinite while only feasibility is sought; the hard demands then share the margin.
    strictness, tol
        Hard demands are imposed tighter than they are checked, so that their neighbours hold too.
    """

    gamma: float
    strictness: float = 0.0
    tol: float = 0.0

    def of(self, track: Track) -> tuple[float, float, float]:
        """The factor on a load, its share of the margin, and what it must have to spare besides."""
        if track.is_objective:
            return 1 / self.gamma, 1.0, 0.0
        if math.isinf(self.gamma):
            return 1.0, 1.0, 0.0
        if track.demand.kind is Kind.LIMIT:
            return 1 + self.strictness * self.tol / 2, 0.0, 0.0
        return 1 + 0.05 * self.strictness, 0.0, RESERVE * self.strictness

    def spare(self, track: Track, margin: float, sites: Index | slice = _ALL) -> Real:
        """What each condition has to spare beyond `margin`, as a share of its scale."""
        gain, share, floor = self.of(track)
        return (track.room[sites] - gain * track.load[sites]) / track.scale[sites] - (floor + share * margin)


class WorkingSet:
    """Tracks every demand of `families`."""

    def __init__(self, families: list[Family]) -> None:
        self._families, self._size = families, families[0].unknowns.size
        self._values: list[Values] | None = None
        self.tracks = [
            Track(f, demand, np.zeros(0, dtype=np.intp), f.typical.ravel(), np.zeros(0), f.typical.ravel())
            for f in families
            for demand in f.demands
        ]
        self.objectives = [track for track in self.tracks if track.is_objective]
        self.hard = [track for track in self.tracks if not track.is_objective]

    def visit(self, theta: Real) -> float:
        """Evaluate every condition at θ, and return its level: infinite if a hard condition fails."""
        values = [family.evaluate(theta) for family in self._families]
        # A scale that collapsed with one stray iterate would stall the following steps.
        for i, old in enumerate(self._values or ()):
            values[i] = replace(values[i], scale=np.maximum(values[i].scale, 0.3 * old.scale))
        self._values = values
        flat = [(v.room.ravel(), load.ravel(), v.scale.ravel()) for v in values for load in v.loads]
        for track, own in zip(self.tracks, flat, strict=True):
            track.room, track.load, track.scale = own
        for track in self.hard:
            clearance = CLEARANCE * track.scale if track.demand.kind is Kind.GUARD else 0.0
            if not np.all(track.room - track.load > clearance):
                return math.inf
        return max(track.level() for track in self.objectives)

    def program(self, tracks: list[Track], terms: Terms) -> tuple[list[Rows], Real, Real]:
        """The scaled conditions of `tracks`, with each one's share of the margin and its floor."""
        blocks, shares, floors = [], [], []
        for track in (track for track in tracks if track.sites.size):
            gain, share, floor = terms.of(track)
            rows, unit = (
                track.family.rows(track.demand.load, track.sites, gain),
                1 / track.scale[track.sites, None],
            )
            blocks.append(Rows(rows.real * unit, [t * unit for t in rows.terms], [t * unit for t in rows.stack]))
            shares.append(np.full(len(unit), share))
            floors.append(np.full(len(unit), floor))
        return blocks, np.concatenate(shares), np.concatenate(floors)

    def seed(self, tracks: list[Track], batch: int = 0) -> None:
        """Add sites spread along the frequency axis, mostly at the outermost operating points."""
        count = math.ceil(4 * self._size / len(tracks)) + 4
        for number, track in enumerate(tracks):
            family = track.family
            step = np.arange(count) + count * (number + batch * len(tracks))
            position = (np.arange(count) + (step[0] * _GOLDEN + 0.5) % 1) / count
            columns = np.searchsorted(family.travel, position * family.travel[-1])
            leverage = np.cumsum((family.psi**2).sum(axis=1) ** 2)
            rows = np.searchsorted(leverage, (step * _GOLDEN) % 1 * leverage[-1])
            track.sites = np.union1d(track.sites, rows * len(family.omega) + columns)

    def grow(self, tracks: list[Track], terms: Terms, margin: float) -> None:
        """Add the worst local minima of what the conditions have to spare, one a point and narrow band."""
        found = []
        for number, track in enumerate(tracks):
            omega, spare = track.family.omega, terms.spare(track, margin)
            sites = np.flatnonzero(spare < -1e-7)
            column, here = sites % len(omega), spare[sites]
            left, right = spare[sites - (column > 0)], spare[sites + (column < len(omega) - 1)]
            sites = np.setdiff1d(sites[(here <= left) & (here <= right)], track.sites, assume_unique=True)
            sites = sites[np.argsort(spare[sites], kind="stable")]
            band = np.floor(np.log(omega[sites % len(omega)] + 1e-300) / 0.15)
            sites = sites[np.unique(sites // len(omega) + 1j * band, return_index=True)[1]]
            found.append(np.array([spare[sites], np.full(len(sites), number), sites]))
        candidates = np.hstack(found)
        _, numbers, chosen = candidates[:, np.argsort(candidates[0], kind="stable")[: 2 * self._size + 20]]
        for number, track in enumerate(tracks):
            track.sites = np.union1d(track.sites, chosen[numbers == number].astype(np.intp))

    def prune(self, terms: Terms, margin: float) -> None:
        """Drop the slackest conditions from a large set. A fair number stay: they keep the iterates central."""
        for tracks, keep in ((self.objectives, 8 * self._size + 20), (self.hard, 3 * self._size + 20)):
            spares = [terms.spare(track, margin, track.sites) for track in tracks]
            ranked = np.sort(np.concatenate(spares))
            if len(ranked) > keep:
                for track, spare in zip(tracks, spares, strict=True):
                    track.sites = track.sites[spare <= max(ranked[keep], 0.02)]
