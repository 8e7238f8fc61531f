"""Machines with known models, and their true signals under a feedforward."""

import control as ct
import numpy as np

import lpvctrl as lpv

s = ct.tf("s")
DT = 0.001
LOADS = [1.0, 2.0, 3.0]
OMEGA = np.geomspace(0.05, np.pi / DT, 400)
FRICTION = 4.0


def stage(load):
    return ct.c2d(ct.ss(1 / (s * (load * s + FRICTION))), DT)


def lead():
    return ct.c2d(ct.ss(4000 * (s / 25 + 1) / (s / 400 + 1)), DT, "tustin")


def stage_data(noise=0.0, seed=0):
    omega = np.arange(1, 1024) * np.pi / 1024 / DT if noise else OMEGA
    frf = lpv.FrozenFRF.from_systems(stage, LOADS, omega)
    scatter = np.random.default_rng(seed).normal(size=(*frf.response.shape, 2)) @ [1, 1j] / np.sqrt(2)
    noisy = lpv.FrozenFRF(omega, frf.response * (1 + noise * scatter), LOADS, dt=DT)
    return lpv.CoprimeFactorPair.from_closed_loop(noisy, lead())


def move(samples=120):
    x = np.clip(np.arange(-10, 4 * samples) / samples, 0, 1)
    return x**4 * (35 - 84 * x + 70 * x**2 - 20 * x**3)


def response(system, signal):
    return np.array(ct.forced_response(system, U=signal, squeeze=False).outputs)


def advanced(signal, preview):
    return np.pad(np.atleast_2d(signal), [(0, 0), (0, preview)], mode="edge")[:, preview:]


def true_signals(plant, controller, feedforward, p, r):
    """y and u of the frozen loop."""
    identity = ct.ss([], [], [], np.eye(plant.ninputs), plant.dt)
    push = response(feedforward.frozen(p), advanced(r, feedforward.preview))
    u = response(ct.feedback(controller, plant), r) + response(ct.feedback(identity, controller * plant), push)
    return response(plant, u), u


def rms(signal):
    return np.sqrt((signal**2).sum() / signal.shape[-1])
