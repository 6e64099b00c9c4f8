"""The leads of one ECG, measured together.

`fitting` runs the single-lead pipeline on each lead, with the beats that all leads share.
`intervals` then combines the leads' wave marks, and `axes` reads the frontal axes from their
typical beats. `summary` calls those two and judges the whole ECG, and `result` holds it all.
"""
