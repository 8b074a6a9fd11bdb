# At each jump, install gain x (A - V)^+ x (the jump in V) at every site.
name: threshold
gain: 2.0 # in units of capacity; one number or one per site. The paper prints 1, and its results need 2
