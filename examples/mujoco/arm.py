"""The arm in MuJoCo, with dry friction in its joints, and links a tenth heavier than designed.

mecp simulate examples/mujoco/model --plant examples/mujoco/arm.py:Arm
"""

import math
from pathlib import Path

import mujoco
import numpy as np

LONGEST_STEP = 0.0005  # seconds


class Arm:
    """`mass` and `friction` multiply those of arm.xml."""

    def __init__(self, mass: float = 1.1, friction: float = 1.0):
        self.model = mujoco.MjModel.from_xml_path(str(Path(__file__).with_name("arm.xml")))
        self.data = mujoco.MjData(self.model)
        self.model.body_mass *= mass
        self.model.body_inertia *= mass
        self.model.dof_frictionloss *= friction
        mujoco.mj_setConst(self.model, self.data)

    def reset(self, state: np.ndarray, parameters: dict[str, float]) -> None:
        mujoco.mj_resetData(self.model, self.data)
        self.data.qpos, self.data.qvel = state[:2], state[2:]

    def advance(self, control: np.ndarray, duration: float) -> np.ndarray:
        steps = math.ceil(0.999 * duration / LONGEST_STEP)  # round-off adds no step
        self.model.opt.timestep = duration / steps
        self.data.ctrl = control
        mujoco.mj_step(self.model, self.data, steps)
        # MuJoCo only warns when it diverges, and goes on from zeros, which may look like arrival.
        # It likewise drops a control that is too large, and contacts that it has no room for.
        for kind, warning in enumerate(self.data.warning):
            if warning.number:
                name = mujoco.mjtWarning(kind).name
                raise RuntimeError(f"MuJoCo's step cannot be trusted, as it warned of {name}")
        return np.concatenate([self.data.qpos, self.data.qvel])
