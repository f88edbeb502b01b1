"""Data-driven control of a pulsed actuator, on a simulated stand-in.

The paper's workflow for an on/off fluidic actuator: pulse-width modulation, averaging, a PRBS test, L-DDC of order 1
and 3, and a closed-loop run. Its measurements are not public, so the plant is a stand-in with the constants below, and
the figures are not the paper's. Usage: python examples/pulsed_actuator.py [figure folder]
"""

import sys
from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import scipy.signal

import control_loewner as cl

DT, TICKS = 0.01, 100  # The controller's period in seconds, and the ticks of the valve and the sensor within it.
SUPPLY, FILLING = 2.0, 0.03  # The pressure with the valve open, in bar, and the chamber's time constant in seconds.
RESONANCE, DAMPING = 120.0, 0.35  # Of the tube to the sensor, in rad/s.
NOISE = 0.03  # Of the sensor at each tick, in bar.

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "figures")
folder.mkdir(parents=True, exist_ok=True)


class StandIn:
    """A valve, a chamber, a tube and a noisy pressure sensor."""

    def __init__(self, seed):
        tube = ct.tf(RESONANCE**2, [1, 2 * DAMPING * RESONANCE, RESONANCE**2])
        sampled = (ct.tf(SUPPLY, [FILLING, 1]) * tube).sample(DT / TICKS)
        self.numerator, self.denominator = np.r_[0, sampled.num[0][0]], sampled.den[0][0]
        self.state, self.rng = np.zeros(3), np.random.default_rng(seed)

    def step(self, duty):
        """Open the valve for this share of one period, and return the mean of the sensor over it."""
        valve = 1.0 * (np.arange(TICKS) < round(duty * TICKS))
        pressure, self.state = scipy.signal.lfilter(self.numerator, self.denominator, valve, zi=self.state)
        return np.mean(pressure + NOISE * self.rng.normal(size=TICKS))


def closed_loop(controller, setpoints):
    """The averaged pressure and the duty cycle. Each mean is known only when its period is over."""
    actuator, state, pressure, duty = StandIn(seed=1), np.zeros(controller.nstates), [0.0], []
    for setpoint in setpoints:
        error = setpoint - pressure[-1]
        duty.append(np.clip(controller.C[0] @ state + controller.D[0, 0] * error, 0, 1))
        state = controller.A @ state + controller.B[:, 0] * error
        pressure.append(actuator.step(duty[-1]))
    return np.array(pressure[:-1]), np.array(duty)


print("Plant: a simulated stand-in for the pulsed fluidic actuator\n")

# The open-loop test: a PRBS between duty cycles of 30 % and 70 %, recorded as the controller would see it.
prbs = scipy.signal.max_len_seq(8)[0]
duty = np.tile(0.3 + 0.4 * prbs, 8)
actuator = StandIn(seed=0)
pressure = np.array([0.0] + [actuator.step(share) for share in duty[:-1]])
plant = cl.estimate_frd(pressure, duty, dt=DT, period=prbs.size)
print(f"PRBS test: {duty.size * DT:.1f} s, {plant.omega.size} excited lines")

desired = (ct.tf(1, [0.04, 1]) ** 2).sample(DT)
reference = cl.achievable_reference(plant, desired)
# Order 1 can only be a PI controller, and lddc warns that it misses the reference.
controllers = {f"order {order}": cl.lddc(plant, reference, order=order) for order in (1, 3)}
print(f"\n{cl.compare(plant, controllers, reference=reference)}\n")

points, ideal = np.exp(1j * plant.omega * DT), cl.ideal_controller(plant, reference)
fig, (left, right) = plt.subplots(1, 2, figsize=(11, 4.5), layout="constrained")
left.loglog(ideal.omega, np.abs(ideal.frdata[0, 0]), ".", color="0.6", label="ideal, from the data")
right.loglog(plant.omega, np.abs(reference(points)), color="0.7", linewidth=4, label="reference model")
for name, controller in controllers.items():
    loop = plant.frdata[0, 0] * controller(points)
    left.loglog(plant.omega, np.abs(controller(points)), label=name)
    right.loglog(plant.omega, np.abs(loop / (1 + loop)), linewidth=1, label=name)
for axes, title in ((left, "Controller"), (right, "Closed loop")):
    axes.set(xlabel="Frequency [rad/s]", ylabel="Gain", title=f"{title} (stand-in)")
    axes.legend()
fig.savefig(folder / "pulsed_actuator_design.png", dpi=120)

setpoints = np.repeat([0.8, 1.3, 0.6, 1.0], 60)
time = DT * np.arange(setpoints.size)
wanted = ct.forced_response(reference, time, setpoints).outputs
fig, (top, bottom) = plt.subplots(2, figsize=(9, 6), sharex=True, layout="constrained")
top.step(time, setpoints, "k--", where="post", linewidth=1, label="setpoint")
top.plot(time, wanted, color="0.7", linewidth=4, label="reference model")
for name, controller in controllers.items():
    pressure, duty = closed_loop(controller, setpoints)
    print(f"Closed-loop run, {name}: {np.sqrt(np.mean((pressure - wanted) ** 2)):.4f} bar rms from the reference model")
    top.plot(time, pressure, linewidth=1, label=name)
    bottom.step(time, duty, where="post", linewidth=1)
top.set(ylabel="Averaged pressure [bar]", title="Closed-loop run through the modulated valve (stand-in)")
top.legend()
bottom.set(xlabel="Time [s]", ylabel="Duty cycle")
fig.savefig(folder / "pulsed_actuator_run.png", dpi=120)
print(f"Saved pulsed_actuator_design.png and pulsed_actuator_run.png in {folder}")
