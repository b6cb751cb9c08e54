<!-- The arm of mujoco_arm.toml: two links of one metre, turning about the vertical. -->
<mujoco model="arm">
  <option integrator="implicitfast"/>
  <worldbody>
    <body name="upper">
      <joint name="q1" axis="0 0 1" damping="0.1" frictionloss="0.2"/>
      <inertial pos="0.5 0 0" mass="1.2" diaginertia="0.001 0.1 0.1"/>
      <body name="fore" pos="1 0 0">
        <joint name="q2" axis="0 0 1" damping="0.1" frictionloss="0.1"/>
        <inertial pos="0.5 0 0" mass="2" diaginertia="0.001 0.4 0.4"/>
      </body>
    </body>
  </worldbody>
  <actuator>
    <motor name="t1" joint="q1"/>
    <motor name="t2" joint="q2"/>
  </actuator>
</mujoco>
