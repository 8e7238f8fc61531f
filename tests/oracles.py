"""Checks that use python-control and NumPy only, none of the package's own evaluation."""

import control as ct
import numpy as np
from scipy.optimize import minimize


def respond(system, omega, dt):
    x = np.exp(1j * omega * dt) if dt else 1j * omega
    if isinstance(system, ct.TransferFunction):
        return system(x)
    states = np.linalg.solve(x[:, None, None] * np.eye(system.nstates) - system.A, system.B[None])
    return (system.C @ states)[:, 0, 0] + system.D.item()


def peaks(plant_response, controller, channels, omega, point, dt):
    """Each channel's peak for one frozen loop."""
    g, k = plant_response, respond(controller, omega, dt)
    s = 1 / (1 + g * k)
    blocks = {"S": s, "SG": s * g, "KS": k * s, "T": 1 - s}
    found = []
    for channel in channels:
        parts = [
            weight.magnitude(omega, [point])[0] * np.abs(blocks[name])
            for name, weight in zip(channel.names, channel.weights, strict=True)
        ]
        found.append(np.linalg.norm(parts, 2 if channel.combine == "stack" else 1, axis=0).max())
    return found


def peaks_on_lines(problem, controller):
    """Shape (points, channels)."""
    plant = problem.plant
    response = plant.numerator.response / plant.denominator.response
    return np.array(
        [
            peaks(g, controller.frozen(p), problem.channels, plant.omega, p, plant.dt)
            for g, p in zip(response, plant.points, strict=True)
        ]
    )


def peaks_on_models(problem, models, controller):
    """Shape (points, channels), on a sweep far denser and wider than the data."""
    plant = problem.plant
    omega = np.geomspace(plant.omega[plant.omega > 0][0] / 10, np.pi / plant.dt if plant.dt else 1e5, 6000)
    return np.array(
        [
            peaks(respond(model, omega, plant.dt), controller.frozen(p), problem.channels, omega, p, plant.dt)
            for model, p in zip(models, plant.points, strict=True)
        ]
    )


def slowest_pole(model, controller):
    """The largest closed-loop pole modulus in discrete time, the largest real part in continuous time."""
    poles = ct.feedback(ct.ss(model), ct.ss(controller)).poles()
    return np.abs(poles).max() if model.dt else poles.real.max()


def is_stable(model, controller):
    return slowest_pole(model, controller) < (1 if model.dt else 0)


def unstable_poles(plant_response, controller, omega):
    """Nyquist's count for a stable plant, from the phase of 1 + GK times K's characteristic polynomial."""
    z = np.exp(1j * omega * controller.dt)
    polynomial = np.prod(1 - controller.poles() / z[:, None], axis=1)
    phase = np.unwrap(np.angle(polynomial * (1 + plant_response * respond(controller, omega, controller.dt))))
    return round(phase[0] / np.pi) - round(phase[-1] / np.pi)


def matrices(system, omega):
    """A state-space system's response, shape (n_omega, outputs, inputs)."""
    x = np.exp(1j * omega * system.dt) if system.dt else 1j * omega
    return system.C @ np.linalg.solve(x[:, None, None] * np.eye(system.nstates) - system.A, system.B) + system.D


def blocks(g, k):
    """All six blocks from the responses of plant and controller, each of shape (n_omega, outputs, inputs)."""
    s, s_in = np.linalg.inv(np.eye(g.shape[1]) + g @ k), np.linalg.inv(np.eye(g.shape[2]) + k @ g)
    return {"S": s, "SG": s @ g, "KS": k @ s, "T": g @ k @ s, "S_in": s_in, "T_in": k @ g @ s_in}


def matrix_peaks(g, controller, channels, omega, point=0.0):
    """Each channel's largest singular value, for the plant's response `g` of shape (n_omega, outputs, inputs)."""
    loop = blocks(g, matrices(controller, omega))

    def size(weight):
        return np.atleast_2d(weight.magnitude(omega, [point])[0]).T if weight else np.ones((1, 1))

    stacks = [
        np.hstack([size(w)[:, :, None] * loop[name] for name, w in zip(c.names, c.weights, strict=True)])
        * size(c.input_weight)[:, None]
        for c in channels
    ]
    return np.array([np.linalg.norm(stack, 2, axis=(1, 2)).max() for stack in stacks])


def mu_upper(matrix, sizes):
    """The least σ̄(D M D⁻¹) for blocks of these (rows, columns), by a simplex search over the scales."""
    rows, columns = np.transpose(sizes)

    def scaled(logs):
        scales = np.exp(np.append(logs, 0))
        return np.log(np.linalg.norm(matrix * np.repeat(scales, rows)[:, None] / np.repeat(scales, columns), 2))

    logs = np.zeros(len(sizes) - 1)
    for width in (2, 0.1):
        options = {"xatol": 1e-4, "fatol": 1e-6, "initial_simplex": logs + width * np.eye(len(sizes), len(logs))}
        logs = minimize(scaled, logs, method="Nelder-Mead", options=options).x
    return np.exp(scaled(logs))


def block_matrix(g, k, names, rows, columns=None):
    """A matrix of blocks, with one weight a row and a column; each is a number or has a value a frequency."""
    loop = blocks(g, k)
    left, right = ([np.abs(np.reshape(w, (-1, 1, 1))) for w in side] for side in (rows, columns or [1] * 9))
    return np.block([[left[i] * loop[n] * right[j] for j, n in enumerate(row)] for i, row in enumerate(names)])


def lower_lft(g, k):
    """The response from w to z under u = −K y, for responses of shape (n_omega, outputs, inputs)."""
    nu, ny = k.shape[1:]
    return g[:, :-ny, :-nu] - g[:, :-ny, -nu:] @ blocks(g[:, -ny:, -nu:], k)["KS"] @ g[:, -ny:, :-nu]
