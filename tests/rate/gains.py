"""Seeded problems for `gamma_at_rate`, and simulations of them that share no code with it.

python-control closes each frozen loop. A continuous one is stepped by the implicit midpoint rule, and a continuous
weight on a sampled loop acts through the Fourier transform.
"""

from dataclasses import dataclass
from typing import Any

import control as ct
import numpy as np

import lpvctrl as lpv
from tests.rate import loops


@dataclass
class Problem:
    """One block of a loop, weighted by a system times 1 + `tilt`·(p's share of its range)."""

    model: Any
    controller: Any
    span: np.ndarray
    block: str
    weight: Any
    tilt: float
    rate: float

    def bracket(self, **options):
        def scheduled(p):
            return self.weight * self.factor(p)

        channel = lpv.PerformanceChannel(self.block, scheduled if self.tilt else self.weight)
        return lpv.gamma_at_rate(self.model, self.controller, [channel], self.span, self.rate, **options)

    def factor(self, p):
        return 1 + self.tilt * float(np.mean((p - self.span[:, 0]) / np.ptp(self.span, axis=1)))

    def frozen(self, p):
        """The block without its weight."""
        g, k = self.model(p), self.controller
        if k is None:
            return g
        if isinstance(k, lpv.LPVController):
            k = k.frozen(p if k.p_range is None else np.clip(p, *k.p_range.T))
        g = ct.c2d(g, k.dt) if k.dt and not g.dt else g
        if self.block == "zw":
            return g.lft(-k, nu=k.noutputs, ny=k.ninputs)
        unit = ct.ss([], [], [], np.eye(g.noutputs), g.dt)
        pairs = {
            "S": lambda: (unit, g * k),
            "T": lambda: (g * k, unit),
            "KS": lambda: (k, g),
            "SG": lambda: (g, k),
        }
        return ct.feedback(*pairs[self.block]())

    def response(self, path, step, w):
        """z for inputs of shape (n, inputs, runs), while p runs through `path` again and again."""
        table = {tuple(p): None for p in path}
        table = {p: self._stepped(np.array(p), step) for p in table}
        systems = [table[tuple(p)] for p in path]
        x = np.zeros((len(systems[0][0]), w.shape[2]))
        z = np.empty((len(w), len(systems[0][2]), w.shape[2]))
        for i, now in enumerate(w):
            a, b, c, d = systems[i % len(systems)]
            z[i] = c @ x + d @ now
            x = a @ x + b @ now
        if self.frozen(path[0]).dt:
            omega = 2 * np.pi * np.fft.rfftfreq(4 * len(z), step)
            spectrum = np.fft.rfft(z, 4 * len(z), axis=0) * self.weight(1j * omega)[:, None, None]
            z = np.fft.irfft(spectrum, axis=0)[: len(z)]
        return z * np.resize([self.factor(p) for p in path], len(z))[:, None, None]

    def _stepped(self, p, step):
        loop = self.frozen(p)
        if not loop.dt:
            loop = ct.append(*[ct.ss(self.weight)] * loop.noutputs) * loop
        a, b, c, d = loop.A, loop.B, loop.C, loop.D
        if loop.dt:
            return a, b, c, d
        middle = np.linalg.inv(np.eye(len(a)) - step / 2 * a)
        return 2 * middle - np.eye(len(a)), step * middle @ b, c @ middle, d + step / 2 * c @ middle @ b

    def witnessed(self, witness):
        """The gain that the witness has in this simulation, and its top speed as a share of the rate."""
        count = round(witness.period / witness.dt)
        shift = 0 if self.frozen(self.span[:, 0]).dt else 0.5
        path = witness((np.arange(count + 1) + shift) * witness.dt).reshape(count + 1, -1)
        z = self.response(path[:-1], witness.dt, witness.w.T[..., None])
        speed = np.abs(np.diff(path, axis=0)).max() / witness.dt
        return np.linalg.norm(z) / np.linalg.norm(witness.w), speed / self.rate

    def random_gain(self, random, count=400):
        """The largest gain of any signal over `count` steps of a random motion at the full rate."""
        loop = self.frozen(self.span.mean(axis=1))
        step = loop.dt or 0.4 / np.abs(loop.poles()).max()
        move = np.minimum(self.rate * step, np.ptp(self.span, axis=1))
        levels = np.floor(np.ptp(self.span, axis=1) / move)
        turning = 10 ** random.uniform(-2, -0.5)
        level, direction, path = np.round(levels * random.random()), np.ones(len(move)), []
        for _ in range(count):
            direction = np.where(random.random(len(move)) < turning, -direction, direction)
            level = np.clip(level + direction, 0, levels)
            path.append(self.span[:, 0] + level * move)
        size = count * loop.ninputs
        z = self.response(path, step, np.eye(size).reshape(count, loop.ninputs, size))
        return np.linalg.norm(z.reshape(-1, size), 2)


def random_problem(seed):
    """A loop of `loops.random_loop` with a random channel and rate. Every fourth one is a general plant."""
    model, controller, span = loops.random_loop(seed)
    random = np.random.default_rng([seed, 1])
    middle = model(span.mean(axis=1))
    poles = np.log(middle.poles()) / middle.dt if middle.dt else middle.poles()
    omega = np.abs(poles).min()
    block = "SG" if controller is None else str(random.choice(["S", "T", "KS", "SG"]))
    if seed % 4 == 3:
        block, model = "zw", _general(model, middle, random)
    weight = ct.tf([random.uniform(0.3, 1), omega * random.uniform(0.3, 1)], [1, omega * random.uniform(0.1, 2)])
    rate = omega * np.ptp(span, axis=1).min() * 10 ** random.uniform(-2.3, -0.7)
    return Problem(model, controller, span, block, weight, float(random.choice([0, 0.5])), rate)


def _general(model, middle, random):
    """The model with one more input and output in front."""
    mix_in, mix_out = random.normal(size=(middle.ninputs, 1)), random.normal(size=(1, middle.nstates))
    mix_out = mix_out * middle.C.any(axis=0)

    def frozen(p):
        g = model(p)
        d = np.zeros((g.noutputs + 1, g.ninputs + 1))
        d[0, 1:] = d[1:, 0] = 0.3
        return ct.ss(g.A, np.hstack([g.B @ mix_in, g.B]), np.vstack([mix_out, g.C]), d, g.dt)

    return lpv.LPVPlant(frozen)


def inner_loop(problem):
    """The part of the model that the controller closes."""
    return (lambda p: problem.model(p)[1:, 1:]) if problem.block == "zw" else problem.model
