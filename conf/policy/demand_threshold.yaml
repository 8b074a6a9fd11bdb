# At each jump, install gain x (D - A)^+ x (the jump in D) at every site. A is a level of demand.
name: demand_threshold
gain: 2.0 # one number or one per site
