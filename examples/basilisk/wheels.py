"""The spacecraft in Basilisk, turned by three reaction wheels that spin and have friction.

mecp simulate examples/basilisk/model --plant examples/basilisk/wheels.py:Spacecraft
"""

import numpy as np
from Basilisk.architecture import messaging
from Basilisk.simulation import reactionWheelStateEffector, spacecraft
from Basilisk.utilities import SimulationBaseClass, macros, simIncludeRW

TICK = 0.01  # seconds; Basilisk moves in whole ticks, and a control period is three
WHEEL = {
    "Js": 0.08,  # kg m^2, so 4.2 N m s at 500 rpm
    "u_max": 1.0,  # N m
    "Omega_max": 6000.0,  # rpm
    "useRWfriction": True,
    "fCoulomb": 0.005,  # N m
    "cViscous": 5e-5,  # N m s
}


class Spacecraft:
    """There is a wheel on each body axis, and each starts at `rpm`."""

    def __init__(self, rpm: float = 500.0):
        self.rpm = rpm

    def reset(self, state: np.ndarray, parameters: dict[str, float]) -> None:
        self.body = body = spacecraft.Spacecraft()
        body.hub.mHub = 750.0
        body.hub.IHubPntBc_B = np.diag([parameters[name] for name in ("I1", "I2", "I3")]).tolist()
        body.hub.sigma_BNInit, body.hub.omega_BN_BInit = state.reshape(2, 3, 1).tolist()

        self.factory = simIncludeRW.rwFactory()
        for axis in np.eye(3).tolist():
            self.factory.create("custom", axis, Omega=self.rpm, **WHEEL)
        self.wheels = reactionWheelStateEffector.ReactionWheelStateEffector()
        self.factory.addToSpacecraft("wheels", self.wheels, body)
        self.torques = messaging.ArrayMotorTorqueMsgPayload()
        self.command = messaging.ArrayMotorTorqueMsg().write(self.torques)
        self.wheels.rwMotorCmdInMsg.subscribeTo(self.command)

        self.simulation = simulation = SimulationBaseClass.SimBaseClass()
        process = simulation.CreateNewProcess("dynamics")
        process.addTask(simulation.CreateNewTask("tick", macros.sec2nano(TICK)))
        simulation.AddModelToTask("tick", self.wheels, 2)  # first, so that a command is not late
        simulation.AddModelToTask("tick", body, 1)
        simulation.InitializeSimulation()
        self.time = 0.0

    def advance(self, control: np.ndarray, duration: float) -> list[float]:
        if abs(duration - round(duration / TICK) * TICK) > 1e-6 * TICK:
            raise ValueError(f"a command is held for {duration:g} s, not whole ticks of {TICK:g} s")
        self.torques.motorTorque = (-control).tolist()  # the body feels the motors' reaction
        self.command.write(self.torques)
        self.time += duration
        self.simulation.ConfigureStopTime(round(self.time / TICK) * macros.sec2nano(TICK))
        self.simulation.ExecuteSimulation()
        now = self.body.scStateOutMsg.read()
        return [*now.sigma_BN, *now.omega_BN_B]
