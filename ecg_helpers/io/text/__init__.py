"""Read tables of text, whatever program wrote them.

A recording passes through the modules in this order:

1. `decoding` turns the file into UTF-8. In a list of intervals, `packets` gives each its own row.
2. `vendors` recognises a maker's header, or else `layout` works out where the samples start.
3. `rows` makes a `Table` of the rest. `chunks` parses it, and `numbers` and `dates` convert the
   columns that pandas leaves as text.
4. `signals` tells the ECG from the clock, and `timestamps` finds the rate and gaps in the clock.

`sheets` reads manifests and edits, and shares only `decoding` with the others.
"""
