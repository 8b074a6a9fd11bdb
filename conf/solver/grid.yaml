# A classical solver for one site: the value of a rule or, with policy=feedback, the best policy.
name: grid
points: 32  # nodes along each weather axis, from 8 to 80; the capacity nodes and time steps grow with it
