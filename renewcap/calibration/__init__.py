"""Fit a capacity model to recorded weather and demand.

`pipeline` runs the steps. `options` parses what the user asks for. `daily` fits daily means by the exact
`moments` of the model, and `hourly` refines that fit on the energy that some `mixes` of capacity leave unmet.
`model_file` makes the model and its file, and `checks` compares the model with the record.
"""
