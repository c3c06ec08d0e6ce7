"""The method of Lee and Panagou as published.

``smooth`` is the robustness barrier and ``gradients`` its derivative. ``controller`` composes it
with the collision barriers, and ``constraints`` lends it to the ``certified`` shield.

The sections of the paper, their equations, and where each is computed:

II         The sigmoid                                         smooth: sigmoid
III-A      Dynamics                                            world/dynamics: advance
III-A      Edges and adjacency
               network/graph: adjacency; network/links.py
III-B      W-MSR, and F-local
               network/consensus: consensus_round, is_f_local
III-B      Strong r-robustness                                 network/graph: strong_robustness
III-E, IV  Bootstrap percolation, and its Heaviside form       network/graph: percolate
IV-A       Smooth adjacency and percolation
               smooth: smooth_adjacency, percolate_smoothly
IV-B       The barriers h and their gradient
               smooth: robustness_barrier; gradients.py
IV-A       Remark 1: r <= l - 1                                smooth: smoothing_of
IV-B       The second-order term                               smooth: robustness_curvature
III-D, IV-BThe HOCBFs psi_1 and psi_2
               controller: PaperShield._accelerations
V          The exponential composition and its derivative      controller: composed_constraint
VI         Collision barriers
               controller: robot_barriers, obstacle_barriers
VI         The QP                                              controller: project_on_constraint
VI-A       The desired control                                 agents/scripted: nominal
VI-A       Table I's single-integrator form                    controller: PaperShield._velocities
VI-A       Baselines 1 and 2                                   filters/baselines.py
"""
