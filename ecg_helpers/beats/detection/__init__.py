"""Find the QRS complexes of a lead, which way up it is, and its R peaks.

`locating` runs the other modules, in this order:

1. `candidates` lists the bursts of energy that could be QRS complexes, with their features.
2. `qrs` scores them with a network, and keeps the likely beats.
3. `heartbeat` drops the runs of beats that may be noise.
4. `sampling_rate` calls steps 1 to 3, and repeats them if the heart seems too fast to be human.
5. `wave_widths` refuses waves that are too slow for QRS complexes, such as a pulse's.
6. `gain_changes` evens out sudden changes of sign or gain.
7. `polarity` decides whether the lead is upside down.
8. `r_peaks` moves each beat from the centre of its QRS complex to its R peak.

`voting` runs `locating` on several leads of one ECG, and merges their beats.
"""
