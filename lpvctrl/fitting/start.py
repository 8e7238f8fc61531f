"""A first modal model from poles that have been followed across the operating points."""

from dataclasses import replace

import numpy as np

from lpvctrl.common.checks import TINY, Complex, Flags, Real
from lpvctrl.fitting.lines import AveragedLines, level
from lpvctrl.fitting.modal import Bounds, Modal, Parts, lateness
from lpvctrl.fitting.polynomials import Polynomials
from lpvctrl.fitting.structure import STATE_PRICE
from lpvctrl.fitting.vector_fitting import MARGIN, Solution, least_squares

#: A pair with less damping than this is a resonance, whose shape may be complex.
_RESONANT = 0.5

#: Two poles overlap if their distance is below this share of that from one to the other's mirror image: real poles
#: within a factor of 6, or resonances within a peak's width. Their directions must agree to the second, a cosine.
_OVERLAP = 0.7
_ALIGNED = 0.9

#: A stable pair keeps this share of its least damping at the points, so it cannot turn into a spike between them.
_SHARPEST = 0.25

#: Between the points a continuous delay stays above this share of its largest value, lest its states grow stiff.
_SHORTEST = 0.01


def assemble(
    lines: AveragedLines, points: Real, terms: Polynomials, modes: list[Complex], delays: Real, direct: bool
) -> Modal:
    """The model with these `modes`, each of shape ``(n, 1 or 2)``, and the best B and D for them.

    With several inputs and outputs a mode is repeated for each direction in which the data shows it.
    """
    apart = _skeleton(lines, points, terms, modes, delays, direct)
    copies = [(mode, c) for mode, own in zip(modes, _directions(apart, lines, points), strict=True) for c in own]
    chains = _chains(copies, lines.lowest)
    model = _skeleton(lines, points, terms, [mode for chain in chains for mode, _ in chain], delays, direct)
    feeds = np.concatenate([np.arange(len(chain)) > 0 for chain in chains])
    # Only the first mode of a chain reaches the output directly.
    model.coefficients.c[0] = np.hstack([c * (k == 0) for chain in chains for k, (_, c) in enumerate(chain)])
    return with_best_inputs(replace(model, feeds=feeds), lines, points)


def _chains(modes: list[tuple[Complex, Real]], lowest: float) -> list[list[tuple[Complex, Real]]]:
    """The `modes`, given by their poles and their columns of C, grouped where they overlap; the fastest first."""

    def overlap(first: tuple[Complex, Real], second: tuple[Complex, Real]) -> bool:
        one = first[0][:, :, None]
        two = second[0][:, None]
        mirrored = np.hypot(np.abs(one.real) + np.abs(two.real) + lowest / 2, one.imag - two.imag)
        close = np.median((np.abs(one - two) / mirrored).min(axis=(1, 2))) < _OVERLAP
        u = first[1][:, 0]
        v = second[1][:, 0]
        return bool(close and abs(u @ v) > _ALIGNED * np.linalg.norm(u) * np.linalg.norm(v))

    chains: list[list[tuple[Complex, Real]]] = []
    for mode in sorted(modes, key=lambda mode: -np.median(np.abs(mode[0]))):
        chain = next((chain for chain in chains if any(overlap(mode, other) for other in chain)), None)
        if chain is None:
            chains.append([mode])
        else:
            chain.append(mode)
    return chains


def extended(model: Modal, lines: AveragedLines, points: Real, poles: Complex, residual: Complex) -> Modal:
    """The `model` with one more mode, at the same `poles` everywhere, in the output with the most `residual`."""
    old = model.coefficients
    count = len(model.rate)
    delays = model.at(points).alpha[:, -1]
    new = _skeleton(lines, points, model.terms, [np.tile(poles, (len(points), 1))], delays, model.direct)
    new.coefficients.c[0, np.argmax(np.abs(residual).sum(axis=(0, 2, 3))), 0] = 1

    def joined(first: Real, second: Real) -> Real:
        return np.concatenate([first[..., :count], second[..., :-1], first[..., count:]], axis=-1)

    alpha, b, c, _ = new.coefficients
    parts = Parts(joined(old.alpha, alpha), np.hstack([old.b, b]), np.dstack([old.c, c]), old.d)
    bounds = Bounds(joined(model.bounds.floor, new.bounds.floor), joined(model.bounds.knee, new.bounds.knee))
    sizes = np.append(model.sizes, new.sizes)
    rate = np.append(model.rate, new.rate)
    feeds = np.append(model.feeds, False)
    static = np.append(model.static, False)
    larger = Modal(sizes, feeds, static, rate, bounds, model.terms, parts, model.direct, model.dt)
    return with_best_inputs(larger, lines, points)


def without(model: Modal, mode: int, lines: AveragedLines, points: Real) -> Modal:
    """The `model` without one mode. If that heads a chain, the next in line takes its place."""
    others = np.arange(len(model.sizes)) != mode
    keep = np.repeat(others, model.sizes)
    alpha, b, c, d = model.coefficients
    feeds = model.feeds.copy()
    if not feeds[mode] and feeds[mode + 1 : mode + 2].any():
        first = int(np.argmin(keep))
        c = c.copy()
        feeds[mode + 1] = False
        c[:, :, first + model.sizes[mode]] = c[:, :, first]
    more = np.append(keep, True)
    smaller = replace(
        model,
        sizes=model.sizes[others],
        feeds=feeds[others],
        static=model.static[others],
        rate=model.rate[keep],
        bounds=Bounds(model.bounds.floor[more], model.bounds.knee[more]),
        coefficients=Parts(alpha[:, more], b[:, keep], c[:, :, keep], d),
    )
    return with_best_inputs(smaller, lines, points)


def with_best_inputs(model: Modal, lines: AveragedLines, points: Real) -> Modal:
    """The `model` with the B and D that fit best at each point, joined by its polynomials."""
    parts = model.at(points)
    count, outputs, inputs, bins = lines.values.shape
    seen = model.factors(parts, lines)[0] * lines.hold
    direct = np.broadcast_to(np.eye(outputs)[..., None], (count, outputs, outputs, bins))
    columns = np.concatenate([seen, direct[:, :, : outputs * model.direct]], axis=2).transpose(0, 2, 1, 3)
    found = np.zeros((count, len(model.rate) + outputs, inputs))
    for j in range(inputs):
        weight = lines.weight[:, :, j]
        target = lines.values[:, :, j] * weight / lateness(parts, lines)[:, None]
        weighted = (columns * weight[:, None]).reshape(count, -1, outputs * bins)
        found[:, : columns.shape[1], j] = least_squares(weighted, target.reshape(count, -1)).coefficients
    b, d = np.split(found, [len(model.rate)], axis=1)
    model = replace(model, static=_static(model, parts.alpha, b, lines))
    joining = np.linalg.pinv(model.terms(points))
    b, d = (np.tensordot(joining, each, 1) for each in (b / model.stiffness(parts.alpha), d))
    return replace(model, coefficients=model.coefficients._replace(b=b, d=d))


def _static(model: Modal, alpha: Real, b: Real, lines: AveragedLines) -> Flags:
    """The modes whose static gain is in the band, and changes less with p than their gain at high frequencies."""
    first = np.unique(model.first)
    gain = np.log(np.add.reduceat((b**2).sum(axis=2), first, axis=1) + TINY) / 2
    springs = (model.bounds.knee[:-1] > 0) & (np.abs(model.poles(alpha)).min(axis=0) > lines.lowest)
    stiffness = np.log(np.where(springs, alpha[:, :-1], 1)) @ model.paths[first].T
    steadier = (gain - stiffness).std(axis=0) < gain.std(axis=0)
    return np.asarray(steadier & ~(model.paths[first] & ~springs).any(axis=1))


def _skeleton(
    lines: AveragedLines, points: Real, terms: Polynomials, modes: list[Complex], delays: Real, direct: bool
) -> Modal:
    """The model with the poles and the delay in place, and B, C and D at zero."""
    rates = []
    values = []
    floors = []
    for poles in modes:
        size = poles.shape[1]
        rate = max(float(np.median(np.abs(poles).prod(axis=1))) ** (1 / size), lines.lowest)
        margin = MARGIN * lines.lowest / rate
        rates += [rate] * size
        damping = -poles.sum(axis=1).real / rate
        if size == 1:
            values.append(damping)
            floors.append(margin)
        else:
            values += [(poles / rate).prod(axis=1).real, damping]
            floors += [margin * max(margin, damping.min()), max(margin, _SHARPEST * damping.min())]
    alpha = np.column_stack([*values, delays])
    _, outputs, inputs, _ = lines.values.shape
    bounds = Bounds.below(alpha, np.array([*floors, _SHORTEST * delays.max()]))
    if lines.tick:
        bounds.knee[-1] = 0  # Whole samples of delay stay as they were found.
    count = len(terms.powers)
    states = len(rates)
    shapes = (states, inputs), (outputs, states), (outputs, inputs)
    parts = Parts(np.linalg.pinv(terms(points)) @ alpha, *(np.zeros((count, *shape)) for shape in shapes))
    sizes = np.array([poles.shape[1] for poles in modes])
    none = np.zeros(len(sizes), dtype=bool)
    return Modal(sizes, none, none, np.array(rates), bounds, terms, parts, direct, lines.dt)


def _directions(model: Modal, lines: AveragedLines, points: Real) -> list[list[Real]]:
    """For each mode, the columns of C for each of its copies: the leading left singular vectors of its residue."""
    parts = model.at(points)
    count, outputs, inputs, _ = lines.values.shape
    solution = _free_residues(model, parts, lines)
    shape = (count, outputs, inputs, -1)
    found = solution.coefficients.reshape(shape)
    variance = solution.variances.reshape(shape)
    worth = STATE_PRICE * level(solution.residual) * lines.values.size
    directions = []
    for first, size in zip(np.unique(model.first), model.sizes, strict=True):
        own = slice(first, first + size)
        pole = model.poles(parts.alpha)[:, first] / model.rate[first]
        if np.all(pole.imag * _RESONANT > np.abs(pole.real)):
            residue = found[..., first + 1] - found[..., first] * pole.conj()[:, None, None]
            spread = variance[..., own].sum(axis=-1)
        else:
            pole = np.full(count, 1j)
            residue, spread = (each[..., own].reshape(count, outputs, -1) for each in (found, variance))
        left, values, right = np.linalg.svd(residue, full_matrices=False)
        doubt = np.einsum("nir,nrj,nij->nr", np.abs(left) ** 2, np.abs(right) ** 2, spread)
        # A direction earns its states if leaving it out would raise the squared residual by more than they cost.
        earned = (values**2 / doubt).sum(axis=0) > worth * size
        rank = int(np.clip(np.count_nonzero(earned), 1, lines.channels))
        unit = residue / (np.linalg.norm(residue, axis=(1, 2), keepdims=True) + TINY)
        vectors = np.linalg.svd(np.hstack(list(unit)), full_matrices=False)[0].T[:rank]
        directions.append([_columns(vector, pole.mean())[:, :size] for vector in vectors])
    return directions


def _free_residues(model: Modal, parts: Parts, lines: AveragedLines) -> Solution:
    """A column of B for every entry by itself, with C picking the first state of each mode."""
    leads = (model.first == np.arange(len(model.rate))).astype(float)
    seen = model.factors(parts._replace(c=np.tile(leads, (len(parts.c), 1, 1))), lines)[0] * lines.hold
    bins = len(lines.omega)
    columns = np.concatenate([seen, np.ones((len(seen), 1, int(model.direct), bins))], axis=2)
    weighted = (columns[:, None] * lines.weight[..., None, :]).reshape(-1, columns.shape[2], bins)
    target = lines.values * lines.weight / lateness(parts, lines)[:, None, None]
    return least_squares(weighted, target.reshape(-1, bins))


def _columns(shape: Complex, pole: complex) -> Real:
    """The two columns of C that give a mode this `shape`, turned to be as nearly real as it can be."""
    shape = shape * np.exp(-0.5j * np.angle(shape @ shape))
    second = shape.imag / pole.imag
    return np.column_stack([shape.real - pole.real * second, second])
