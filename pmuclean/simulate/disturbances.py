"""The kinds of true event. Each changes a `Course`, and gives its length in seconds; `@kind` adds it to `KINDS`."""

from collections.abc import Callable

import numpy as np
from scipy.signal import sawtooth, square

from pmuclean.simulate.course import Course

Kind = Callable[[Course], float]
KINDS: dict[str, Kind] = {}


def kind(function: Kind) -> Kind:
    KINDS[function.__name__] = function
    return function


def _short_circuit(c: Course, start_s: float, length_s: float, depth: float) -> float:
    """A sag, perhaps with the ripple of a decaying DC offset, a slow recovery and a swing. Gives its end."""
    cleared_s = start_s + length_s
    ripple = 1 + c.rng.choice([0, 0.2]) * c.decay(start_s, 0.04) * np.cos(2 * np.pi * c.t / c.cycle_s)
    recovery = c.rng.choice([0, 0.1, 0.3]) * c.decay(cleared_s, c.between(0.02, 1))
    c.sag(c.during(start_s, cleared_s) * ripple + recovery, depth)
    if c.rng.random() < 0.6:
        c.swing(cleared_s, depth * c.between(0.003, 0.2))
    return cleared_s


@kind
def fault(c: Course) -> float:
    c.unbalance()
    return _short_circuit(c, 0, c.cycles(1.5, 20), c.between(0.01, 1))


@kind
def bolted_fault(c: Course) -> float:
    return _short_circuit(c, 0, c.cycles(2, 10), min(c.rng.uniform(0.6, 1.2), 1))


@kind
def evolving_fault(c: Course) -> float:
    """It spreads to more phases, or one end clears before the other, or a breaker fails."""
    c.unbalance()
    edges = np.cumsum([0, *(c.cycles(1, 12) / 2 + c.cycle_s for _ in range(c.rng.integers(2, 5)))])
    depth = c.between(0.03, 0.9)
    for start_s, stop_s in zip(edges, np.minimum(edges[1:], c.room_s), strict=False):
        c.sag(c.during(start_s, stop_s), depth * c.rng.uniform(0.1, 1))
    return float(edges[-1])


@kind
def reclose_onto_fault(c: Course) -> float:
    c.unbalance()
    shots, depth, now_s, own = int(c.rng.integers(2, 4)), c.between(0.03, 0.9), 0.0, c.rng.random() < 0.4
    for _ in range(shots):
        cleared_s = _short_circuit(c, now_s, min(c.cycles(2, 8), c.room_s / 8), depth)
        now_s = cleared_s + min(c.seconds(0.05, 2), c.room_s / 5)
        if own:
            c.open_line(cleared_s, now_s)
    return now_s


@kind
def incipient_fault(c: Course) -> float:
    """A cable or a lightning flashover that clears itself within a cycle or two."""
    c.unbalance()
    c.sag(c.during(0, length_s := c.cycles(0.4, 2)), c.between(0.005, 0.5))
    return length_s


@kind
def arcing_fault(c: Course) -> float:
    """A high impedance that strikes and goes out at random."""
    c.unbalance()
    arcs = np.maximum(c.holds(c.cycle_s, c.between(3, 15) * c.cycle_s) - c.rng.uniform(-0.5, 1), 0)
    c.load(arcs * c.during(0, length_s := c.seconds(0.3, 5)), c.between(0.02, 1.5))
    return length_s


@kind
def remote_sag(c: Course) -> float:
    """A fault elsewhere, which the current hardly notices."""
    length_s = c.cycles(2, 60)
    shape = c.during(0, length_s) * (np.sin(np.pi * c.t / length_s) if c.rng.random() < 0.2 else 1)
    if c.rng.random() < 0.5:
        c.sag(shape, c.between(0.002, 0.9), surge=c.between(0.01, 1))
    else:
        c.voltage *= 1 - shape * c.between(0.002, 0.9) * c.reach
    return length_s


@kind
def swell(c: Course) -> float:
    c.unbalance()
    c.sag(c.during(0, length_s := c.cycles(2, 60)), -c.between(0.005, 0.4), surge=c.between(0.3, 5))
    return length_s


@kind
def line_trip(c: Course) -> float:
    """The line goes dead and is reclosed, on one pole or on all."""
    if c.rng.random() < 0.3:
        c.phases = np.roll([1 + 0j, 0, 0], c.rng.integers(3))
    opened_s = _short_circuit(c, 0, c.cycles(2, 12) / 2, c.between(0.03, 0.9)) if c.rng.random() < 0.5 else 0
    c.open_line(opened_s, closed_s := min(opened_s + c.seconds(0.3, 30), c.room_s))
    return closed_s


@kind
def breaker_opening(c: Course) -> float:
    """The current stops under a live voltage."""
    c.open_line(0, length_s := c.seconds(0.15, 30), dead=False)
    c.swing(0, c.between(1e-4, 0.03))
    return length_s


@kind
def topology_change(c: Course) -> float:
    """A line elsewhere is switched: every angle and flow steps by its own amount."""
    step = c.during(0) * c.between(0.001, 0.15) * c.reach * c.rng.normal(size=len(c.reach))
    c.voltage *= np.exp(step * (1j + c.rng.normal(0, 0.2)))
    c.current *= np.exp(step * (c.rng.normal(0, 2, (len(c.reach), 2)) @ [1, 1j]))
    c.swing(0, float(np.abs(step).max()) * c.between(0.05, 1))
    return 0


@kind
def flow_reversal(c: Course) -> float:
    length_s = c.seconds(0.1, 20)
    c.current *= (
        1
        - c.ramp((0, 0), (length_s, 2)) * c.nearest
        + 1j * c.between(0.002, 0.3) * c.nearest * np.sin(np.pi * np.minimum(c.t / length_s, 1))
    )
    return length_s


def _imbalance(c: Course, sign: int) -> float:
    """Power is lost or shed: all angles jump, by much the same, and the frequency follows the inertia."""
    spread, length_s = c.between(0.03, 1), c.seconds(2, 60)
    c.turn(sign * c.between(0.002, 0.2) * (1 - spread + spread * c.reach) * c.during(0))
    c.off_nominal(sign * c.between(0.01, 0.8) * np.sin(np.pi * np.minimum(c.t / length_s, 1) ** 0.7))
    c.load(c.during(0) * (0.3 + c.decay(0, c.between(0.1, 5))), -sign * c.between(0.005, 0.4))
    c.swing(0, c.between(0.001, 0.1))
    return length_s


@kind
def generator_trip(c: Course) -> float:
    return _imbalance(c, -1)


@kind
def load_rejection(c: Course) -> float:
    return _imbalance(c, 1)


@kind
def frequency_collapse(c: Course) -> float:
    """Frequency falls by hertz on all PMUs, until load is shed."""
    length_s = c.seconds(2, 30)
    nadir_s = length_s * c.rng.uniform(0.2, 0.7)
    c.off_nominal(c.ramp((0, 0), (nadir_s, -c.between(0.2, 4)), (length_s, 0)))
    if c.rng.random() < 0.6:
        c.load(c.during(nadir_s), -c.between(0.02, 0.4))
    return length_s


@kind
def frequency_pulse(c: Course) -> float:
    """A small grid's frequency leaves and returns within a second, as inverters catch it."""
    length_s = c.seconds(0.12, 1.5)
    shapes = c.during(0, length_s), np.sin(np.pi * c.t / length_s) ** 2 * c.during(0, length_s), c.decay(0, length_s)
    c.off_nominal(c.signed(0.01, 0.5) * shapes[c.rng.integers(3)])
    return length_s


@kind
def islanding(c: Course) -> float:
    """The nearer PMUs run at their own frequency, and are reconnected out of phase."""
    length_s, island = c.seconds(0.5, 40), c.reach >= c.rng.choice(c.reach)
    slip_hz = c.signed(0.05, 2.5) * -np.expm1(-c.t / c.between(0.05, 2))
    angle = 2 * np.pi * np.cumsum(slip_hz, axis=0) * (c.t[1, 0] - c.t[0, 0]) + c.signed(0.01, 0.3)
    c.turn(angle * island * c.during(0, length_s))
    c.load(c.during(0, length_s) + c.between(0.1, 5) * c.decay(length_s, 0.1), c.signed(0.02, 0.6))
    return length_s


@kind
def out_of_step(c: Course) -> float:
    """Two areas slip poles. At the electrical centre the voltage passes through zero."""
    length_s = c.seconds(0.6, 8)
    apart = np.exp(2j * np.pi * c.rng.integers(1, 6) * np.minimum(c.t / length_s, 1) ** c.rng.uniform(1, 2)) - 1
    c.voltage *= 1 + apart * c.reach * c.rng.uniform(0.2, 0.55)
    c.current *= 1 + apart * c.reach * c.between(0.5, 4) * 1j
    return length_s


@kind
def phase_jump(c: Course) -> float:
    """A phase shifter's tap, or a transfer to another source, which may be undone."""
    length_s = c.seconds(0.1, 5) if c.rng.random() < 0.4 else 0
    jump = c.signed(0.005, 1) * np.maximum(c.reach, 0.03) * c.during(0, length_s or np.inf)
    c.turn(jump)
    c.current *= np.exp(jump * c.rng.choice([0, 0.1, 1]) * (c.rng.normal(0, 0.5, 2) @ [1, 1j]))
    return length_s


@kind
def capacitor_switching(c: Course) -> float:
    transient = c.rng.choice([0, 1, 4]) * c.decay(0, c.between(0.004, 0.06)) * np.cos(c.between(20, 400) * c.t)
    c.sag(c.during(0) + transient, c.signed(0.001, 0.04))
    return 0.1


@kind
def tap_changes(c: Course) -> float:
    """Each step may dip while the transition resistor carries the load."""
    step, every_s, bridging = c.signed(0.002, 0.015), c.seconds(0.5, 20) / 3, c.rng.choice([0, 0, 1.5]) * c.rng.random()
    for number in range(n_steps := int(c.rng.integers(1, 4))):
        at_s = number * every_s
        c.sag(c.during(at_s) + bridging * np.sign(step) * c.during(at_s, at_s + 0.05), step, surge=c.between(0.1, 5))
    return (n_steps - 1) * every_s + 0.05


@kind
def motor_start(c: Course) -> float:
    length_s = c.seconds(0.04, 6)
    run_up = c.during(0, length_s) * (1 - c.rng.uniform(0.2, 1) * np.minimum(c.t / length_s, 1) ** c.between(0.5, 6))
    c.load(run_up + c.rng.choice([0, 0.05]) * c.during(length_s), c.between(0.05, 5))
    return length_s


@kind
def transformer_inrush(c: Course) -> float:
    c.unbalance()
    c.load(c.decay(0, constant_s := c.seconds(0.02, 2)), c.between(0.05, 8))
    return 2 * constant_s


@kind
def load_steps(c: Course) -> float:
    """The small comings and goings of a feeder, some with a starting surge."""
    for _ in range(c.rng.integers(1, 6)):
        at_s = c.rng.uniform(0, c.room_s)
        c.load(c.during(at_s) + c.rng.choice([0, 3]) * c.decay(at_s, c.between(0.02, 0.3)), c.signed(0.002, 0.1))
    return c.room_s


@kind
def pulsed_load(c: Course) -> float:
    """A welder, a data centre or a braking resistor."""
    period_s, length_s = c.between(0.1, 2), c.seconds(0.2, 10)
    on = c.t % period_s < max(period_s * c.rng.uniform(0.05, 0.7), 2 * c.cycle_s)
    c.load(on * c.during(0, length_s), c.signed(0.02, 0.9))
    return length_s


@kind
def arc_furnace(c: Course) -> float:
    shortest_s, length_s = c.between(0.5, 4) * c.cycle_s, c.seconds(1, 20)
    power = c.holds(shortest_s, 5 * shortest_s) + 1j * c.rng.choice([0, 0.5]) * c.holds(shortest_s, 5 * shortest_s)
    c.load(power * c.during(0, length_s), c.between(0.01, 0.4))
    return length_s


@kind
def forced_oscillation(c: Course) -> float:
    """A control that hunts or runs into its limits."""
    length_s, phase = c.seconds(1, 30), 2 * np.pi * c.between(0.3, 14) * c.t + c.rng.uniform(0, 7)
    wave = (np.sin, np.sin, square, sawtooth)[c.rng.integers(4)](phase)
    c.sag(wave * c.during(0, length_s), c.between(0.001, 0.06))
    return length_s


@kind
def subsynchronous_resonance(c: Course) -> float:
    """It grows until something trips, at a frequency that the frames may alias."""
    length_s = c.seconds(0.5, 10)
    growth = np.exp(np.minimum(c.t / length_s - 1, 0) * c.rng.uniform(0, 5)) * c.during(0, length_s)
    c.load(growth * np.exp(-2j * np.pi * c.between(5, 45) * c.t), c.between(0.02, 0.9))
    return length_s


@kind
def ringdown(c: Course) -> float:
    hz = c.between(0.5, 14)
    c.load(c.decay(0, constant_s := c.between(0.5, 8) / hz) * np.sin(2 * np.pi * hz * c.t), c.between(0.01, 0.6))
    return 3 * constant_s


@kind
def ferroresonance(c: Course) -> float:
    c.unbalance()
    length_s = c.seconds(0.3, 6)
    chaos = c.holds(c.cycle_s, 4 * c.cycle_s) + 1j * c.holds(c.cycle_s, 4 * c.cycle_s)
    change = (1 + c.between(0.05, 0.6) * chaos) * c.between(0.05, 0.5) * c.during(0, length_s) * c.reach**3
    c.voltage *= 1 + change
    c.current *= 1 + change * c.between(0.2, 3) * np.exp(1j * c.rng.uniform(0, 7))
    return length_s


@kind
def delayed_recovery(c: Course) -> float:
    """Stalled motors hold the voltage down after a fault, and it overshoots when they trip."""
    cleared_s, length_s = _short_circuit(c, 0, c.cycles(3, 8) / 2, depth := c.between(0.1, 0.7)), c.seconds(2, 30)
    shape = c.during(cleared_s) * c.ramp((0, 0.5), (0.7 * length_s, 0.2), (0.75 * length_s, -0.1), (length_s, 0))
    c.sag(shape, depth)
    return length_s


@kind
def voltage_collapse(c: Course) -> float:
    length_s = c.seconds(1, 40)
    c.sag(np.minimum(c.t / length_s, 1) ** c.between(2, 12) * c.during(0, length_s), c.between(0.1, 0.95), surge=1)
    return length_s


@kind
def commutation_failure(c: Course) -> float:
    """An HVDC link loses its power for a few cycles, once or several times, and ramps back."""
    every_s, depth, n_times = c.seconds(0.15, 1) / 2 + 0.05, c.between(0.02, 0.3), int(c.rng.integers(1, 4))
    for at_s in every_s * np.arange(n_times):
        c.sag(c.during(at_s, at_s + c.cycles(1, 3)) - 0.4 * c.during(at_s + 0.05, at_s + 0.1), depth)
        c.load(c.during(at_s) * c.ramp((at_s + 0.03, 1), (at_s + every_s, 0)), -c.rng.uniform(0.2, 0.9))
    return n_times * every_s


@kind
def momentary_cessation(c: Course) -> float:
    """Inverters stop feeding after a sag, and ramp back."""
    cleared_s, length_s = _short_circuit(c, 0, c.cycles(2, 6) / 2, c.between(0.03, 0.4)), c.seconds(0.3, 10)
    c.load(c.during(cleared_s / 2) * c.ramp((length_s / 2, 1), (length_s, 0)), -c.rng.uniform(0.2, 1))
    return length_s


@kind
def unforeseen(c: Course) -> float:
    """Steps, ramps and decays at random, so that a model learns the physics of events and not the list above."""
    length_s = c.seconds(0.05, 3)
    for _ in range(c.rng.integers(1, 4)):
        start_s, stop_s = np.sort(c.rng.uniform(0, length_s, 2)) + np.array([0, 1.5 * c.cycle_s])
        shapes = (
            c.during(start_s, stop_s),
            c.decay(start_s, stop_s - start_s),
            c.ramp((start_s, 0), (stop_s, 1)) * c.during(0, stop_s),
            c.ramp((start_s, 0), ((start_s + stop_s) / 2, 1), (stop_s, 0)),
        )
        change = shapes[c.rng.integers(4)] * c.reach * c.between(0.001, 0.3) * np.exp(1j * c.rng.uniform(0, 7))
        c.voltage *= 1 + change
        c.current *= 1 + change * c.between(0.3, 20) * np.exp(1j * c.rng.uniform(0, 7, len(c.reach)))
    return length_s
