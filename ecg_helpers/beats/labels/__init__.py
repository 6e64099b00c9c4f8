"""Decide what kind of beat each one is, and apply a person's corrections.

The modules run in this order:

1. `corrections` adds and removes the beats that a person has edited.
2. `pacing` finds the beats that have a pacemaker's spike.
3. `beat_types` gives each beat its chances of being normal, ectopic or false.
4. `status` calls step 3, looks for noise and pauses, and gives each beat one status.
5. `corrections` overrules the statuses that the person has edited.

`intervals` takes the place of all these for a list of RR intervals, which has no waveform.
"""
